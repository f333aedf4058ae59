// node server.mjs PORT [TOKEN]: Medplum validates, stores and searches; this only speaks HTTP.

import { createServer } from "node:http";
import * as core from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository } from "@medplum/fhir-router";

const [port, token] = process.argv.slice(2);
for (const name of ["profiles-types", "profiles-resources"]) {
  core.indexStructureDefinitionBundle(readJson(`fhir/r4/${name}.json`));
}
core.indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const router = new FhirRouter();
const repository = new MemoryRepository();

async function answer(request) {
  const text = Buffer.concat(await request.toArray()).toString();
  if (token && request.headers.authorization !== `Bearer ${token}`) return [core.unauthorized];
  if (!request.url.startsWith("/fhir")) return [core.notFound];
  const body = text ? JSON.parse(text) : undefined;
  if (body) core.validateResource(body);
  const url = request.url.replace(/^\/fhir\/?/, "/");
  const asked = { method: request.method, url, pathname: "", query: {}, params: {}, body };
  return router.handleRequest({ ...asked, config: { transactions: true } }, repository);
}

createServer(async (request, response) => {
  const [outcome, resource] = await answer(request).catch((error) => [
    core.normalizeOperationOutcome(error),
  ]);
  response.writeHead(core.getStatus(outcome), { "Content-Type": "application/fhir+json" });
  response.end(JSON.stringify(resource ?? outcome));
}).listen(port, "127.0.0.1");
