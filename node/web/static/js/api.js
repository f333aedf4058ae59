// Requests to the receiver. A failure is thrown as an Error whose message is fit to show.

export function url(path, query = {}) {
  const parameters = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) {
    for (const each of [value ?? []].flat()) parameters.append(name, each);
  }
  return `api/v1/${path}?${parameters}`.replace(/\?$/, "");
}

export async function request(address, options = {}) {
  const response = await fetch(address, options).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("the receiver does not answer");
  });
  if (response.ok) return response;
  const signingIn = address === url("session") && options.method === "POST";
  if (response.status === 401 && !signingIn) location.reload(); // which shows the sign-in page
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `the receiver answered ${response.status}`);
}

export async function get(path, query, signal) {
  return (await request(url(path, query), { signal })).json();
}

export async function send(method, path, body, query) {
  const options =
    body instanceof FormData
      ? { body }
      : { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const response = await request(url(path, query), { method, ...options });
  return response.status === 204 ? null : response.json();
}

/** Wrap a loader so that calls made while it runs collapse into one more run afterwards. */
export function oneAtATime(load) {
  let running = false;
  let again = false;
  return async () => {
    again = true;
    if (running) return;
    running = true;
    try {
      while (again) {
        again = false;
        await load();
      }
    } finally {
      running = false;
    }
  };
}
