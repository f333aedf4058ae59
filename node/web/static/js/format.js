// Names, times and quantities as people read them. Times are in the browser's own zone.

export const NOTHING = "–";
export const KINDS = { ecg: "ECG", eeg: "EEG", breath: "Breath sounds" };

const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DATE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });

/** Compares labels so that Bed 2 comes before Bed 10. */
export const byLabel = (one, other) =>
  one.label.localeCompare(other.label, "en", { numeric: true });

export function patientName(patient) {
  return patient.name || (patient.id ? `Patient ${patient.id}` : "No patient");
}

export function sentence(text, stop = ".") {
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : stop);
}

export function clock(moment) {
  return TIME.format(new Date(moment));
}

export function day(moment) {
  return DATE.format(new Date(moment));
}

export function dayAndClock(moment) {
  return `${day(moment)}, ${clock(moment)}`;
}

/** Seconds as h:mm:ss. */
export function elapsed(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  const two = (number) => String(Math.floor(number) % 60).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(whole / 60)}:${two(whole)}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172_800) return `${(seconds / 3600).toFixed(1)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

export function figure(value, decimals = 0) {
  return value === null || value === undefined ? NOTHING : value.toFixed(decimals);
}

export function count(number, thing) {
  return `${number.toLocaleString("en")} ${thing}${number === 1 ? "" : "s"}`;
}

export function hertz(rateHz) {
  return `${Number(rateHz.toFixed(2))} Hz`;
}

/** A moment as an `<input type="datetime-local">` takes it. */
export function inputValue(moment) {
  const date = new Date(moment);
  return new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}
