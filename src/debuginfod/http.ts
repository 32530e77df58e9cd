// One GET. axios follows the redirects and unpacks the answer, and the agents speak to the proxies.
import http from 'node:http';
import https from 'node:https';
import { createRequire } from 'node:module';
import type { Readable } from 'node:stream';
import type { AxiosResponse, AxiosStatic } from 'axios';
import { InputError } from '../support/errors.js';
import { proxyFor } from './proxies.js';

/** The libraries stay out of the bundle, where they would slow down every start of the command. */
const load = createRequire(import.meta.url);

const MOST_REDIRECTS = 10;

/** `secrets` are the headers that only the first server may see. `signal` closes every connection. */
export async function get(
  url: URL,
  secrets: Readonly<Record<string, string>>,
  signal: AbortSignal,
): Promise<AxiosResponse<Readable>> {
  // A refused tunnel comes back as if it were the server's answer, and a proxy's 404 must not pass for "not found".
  let refusal: InputError | undefined;
  const agentTo = (target: URL): http.Agent =>
    agentFor(target, signal).on('proxyConnect', ({ statusCode = 200 }: { statusCode?: number }) => {
      if (statusCode !== 200) refusal = new InputError(`the proxy answers with status ${statusCode}`);
    });
  const agent = agentTo(url);
  const response = await (load('axios') as AxiosStatic).get<Readable>(url.href, {
    headers: { 'user-agent': 'vtv-rewrite', accept: '*/*', ...secrets },
    sensitiveHeaders: Object.keys(secrets),
    responseType: 'stream',
    validateStatus: null,
    signal,
    proxy: false,
    httpAgent: agent,
    httpsAgent: agent,
    maxRedirects: MOST_REDIRECTS,
    beforeRedirect(options, _, previous) {
      const [from, to] = [new URL(previous.url), new URL(options.href as string)];
      if (to.protocol !== 'https:' && to.protocol !== from.protocol)
        throw new InputError(`it redirects from ${from.protocol} to ${to.protocol}`);
      const next = agentTo(to);
      options.agents = { http: next, https: next };
    },
  });
  if (!refusal) return response;
  response.data.destroy();
  throw refusal;
}

function agentFor(url: URL, signal: AbortSignal): http.Agent {
  const proxy = proxyFor(url);
  if (!proxy) return url.protocol === 'https:' ? new https.Agent() : new http.Agent();
  const { HttpProxyAgent } = load('http-proxy-agent') as typeof import('http-proxy-agent');
  const { HttpsProxyAgent } = load('https-proxy-agent') as typeof import('https-proxy-agent');
  return url.protocol === 'https:' ? new HttpsProxyAgent(proxy, { signal }) : new HttpProxyAgent(proxy, { signal });
}
