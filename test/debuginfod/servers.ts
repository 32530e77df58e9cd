// Servers on the loopback address, and a client's environment that knows no other.
import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { scratchFolder } from '../support/process.js';

export function forgetEnvironment(): void {
  for (const name of Object.keys(process.env)) if (/^DEBUGINFOD_|_proxy$/i.test(name)) delete process.env[name];
}

/** With an empty cache. */
export function useServers(urls: string, settings: NodeJS.ProcessEnv = {}): void {
  forgetEnvironment();
  const cache = { DEBUGINFOD_CACHE_PATH: scratchFolder(), DEBUGINFOD_RETRY_LIMIT: '0' };
  Object.assign(process.env, { DEBUGINFOD_URLS: urls, ...cache, ...settings });
}

export async function listen(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return (server.address() as AddressInfo).port;
}

export async function serve(answer: RequestListener): Promise<string> {
  return `http://127.0.0.1:${await listen(createServer(answer))}`;
}

export async function unusedPort(): Promise<number> {
  const server = createServer();
  const port = await listen(server);
  await once(server.close(), 'close');
  return port;
}
