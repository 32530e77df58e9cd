// One GET, with the redirects and proxies that elfutils gets from curl. Node's `fetch` knows no proxy.
import http, { type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import { isIP, type Socket } from 'node:net';
import { connect } from 'node:tls';
import { InputError } from '../support/errors.js';
import { parseUrl } from './settings.js';

const MOST_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

/** `secrets` are the headers that only the first server may see. */
export async function get(start: URL, secrets: OutgoingHttpHeaders, signal: AbortSignal): Promise<IncomingMessage> {
  let url = start;
  for (let count = 0; count <= MOST_REDIRECTS; count++) {
    const headers = {
      'user-agent': 'vtv-rewrite',
      ...(url.origin === start.origin && { ...credentials('authorization', start), ...secrets }),
      'accept-encoding': 'gzip',
      host: url.host,
    };
    const response = await send(url, { headers, signal, path: url.pathname + url.search });
    const { statusCode, headers: answer } = response;
    if (!REDIRECTS.includes(statusCode!) || answer.location === undefined) return response;
    response.destroy();
    const next = new URL(answer.location, url);
    if (next.protocol !== 'https:' && next.protocol !== url.protocol) {
      throw new InputError(`it redirects from ${url.protocol} to ${next.protocol}`);
    }
    url = next;
  }
  throw new InputError('it redirects without end');
}

async function send(url: URL, options: RequestOptions): Promise<IncomingMessage> {
  const proxy = proxyFor(url);
  if (!proxy) return answerTo(open(url, options), 'response');
  const permit = credentials('proxy-authorization', proxy);
  if (url.protocol === 'http:') {
    const headers = { ...options.headers, ...permit } as OutgoingHttpHeaders;
    return answerTo(open(proxy, { ...options, headers, path: url.origin + options.path }), 'response');
  }
  const path = `${url.hostname}:${url.port || 443}`;
  const request = open(proxy, { method: 'CONNECT', path, headers: { host: path, ...permit }, signal: options.signal });
  const { statusCode, socket } = await answerTo(request, 'connect');
  if (statusCode !== 200) {
    socket.destroy();
    throw new InputError(`the proxy ${proxy.host} answers with status ${statusCode}`);
  }
  const host = hostOf(url);
  const createConnection = (): Socket => connect({ socket, host, servername: isIP(host) ? undefined : host });
  return answerTo(open(url, { ...options, agent: undefined, createConnection }), 'response');
}

function open(peer: URL, options: RequestOptions): ClientRequest {
  const client = peer.protocol === 'https:' ? https : http;
  return client.request({ hostname: hostOf(peer), port: peer.port, agent: false, ...options });
}

function answerTo(request: ClientRequest, event: 'response' | 'connect'): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => request.on(event, resolve).on('error', reject).end());
}

function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

function credentials(header: string, { username, password }: URL): OutgoingHttpHeaders {
  return username
    ? { [header]: `Basic ${Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64')}` }
    : {};
}

function proxyFor(url: URL): URL | undefined {
  const { env } = process;
  const setting = (name: string): string | undefined => env[name] || env[name.toUpperCase()];
  const host = hostOf(url);
  const exceptions = (setting('no_proxy') ?? '').toLowerCase().split(/[\s,]+/);
  if (exceptions.some((each) => each === '*' || `.${host}`.endsWith(`.${each.replace(/^\./, '')}`))) return undefined;
  // curl ignores HTTP_PROXY in capitals, which a CGI request can set.
  const text = (url.protocol === 'https:' ? setting('https_proxy') : env.http_proxy) || setting('all_proxy');
  if (!text) return undefined;
  const proxy = parseUrl(text);
  if (!proxy?.protocol.startsWith('http')) throw new InputError('the proxy in the environment is no HTTP proxy');
  return proxy;
}
