// The environment variables of elfutils' client, as debuginfod-client-config(7) gives them.
import { readFileSync } from 'node:fs';
import { describeError } from '../files/errors.js';
import { InputError } from '../support/errors.js';

export interface Settings {
  readonly servers: readonly URL[];
  /** How often a server that fails is asked again. */
  readonly retries: number;
  /** These three are `Infinity` where there is no limit. */
  readonly progressSeconds: number;
  readonly totalSeconds: number;
  readonly largestSize: number;
  readonly headers: Readonly<Record<string, string>>;
}

export function readSettings(): Settings {
  const limit = (name: string, usual: number): number => (numberIn(name, usual) > 0 ? numberIn(name, usual) : Infinity);
  return {
    servers: parseServers(process.env.DEBUGINFOD_URLS ?? ''),
    retries: Math.max(numberIn('DEBUGINFOD_RETRY_LIMIT', 2), 0),
    progressSeconds: limit('DEBUGINFOD_TIMEOUT', 90),
    totalSeconds: limit('DEBUGINFOD_MAXTIME', 0),
    largestSize: limit('DEBUGINFOD_MAXSIZE', 0),
    headers: readHeaders(process.env.DEBUGINFOD_HEADERS_FILE),
  };
}

function numberIn(name: string, usual: number): number {
  const text = process.env[name]?.trim() || String(usual);
  if (!/^-?\d+$/.test(text)) throw new InputError(`${name} must be a whole number, not "${text}"`);
  return Number(text);
}

function parseServers(list: string): URL[] {
  const words = list.split(/\s+/).filter((word) => word !== '');
  if (words.includes('ima:enforcing')) {
    throw new InputError('DEBUGINFOD_URLS asks for IMA signatures to be enforced, and vtv-rewrite cannot verify them');
  }
  const servers = words.filter((word) => !word.startsWith('ima:'));
  if (servers.length === 0) throw new InputError('DEBUGINFOD_URLS names no server');
  return servers.map((word, index) => {
    const url = parseUrl(word);
    // The word itself may hold a password.
    if (!url || !['http:', 'https:', 'file:'].includes(url.protocol)) {
      throw new InputError(`server ${index + 1} in DEBUGINFOD_URLS is no http, https or file URL`);
    }
    return url;
  });
}

/** As for curl, a bare host means HTTP, and `file:/path` needs no more slashes. */
export function parseUrl(text: string): URL | undefined {
  const complete = text.includes('://') || /^file:\//i.test(text) ? text : `http://${text}`;
  return URL.canParse(complete) ? new URL(complete) : undefined;
}

function readHeaders(path: string | undefined): Record<string, string> {
  if (!path) return {};
  try {
    const lines = readFileSync(path, 'utf8').matchAll(/^([\w-]+):[ \t]*(.*\S)/gm);
    return Object.fromEntries([...lines].map(([, name, value]) => [name, value]));
  } catch (error) {
    throw new InputError(`cannot read DEBUGINFOD_HEADERS_FILE ${path}: ${describeError(error)}`);
  }
}
