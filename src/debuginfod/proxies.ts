// Which proxy the environment names for a URL, by the rules that elfutils gets from curl. Node's HTTP libraries each
// read the same variables in another way: in `no_proxy` they lack either ranges or subdomains.
import { BlockList, isIP } from 'node:net';
import { InputError } from '../support/errors.js';
import { parseUrl } from './settings.js';

export function proxyFor(url: URL, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  const setting = (name: string): string | undefined => env[name] || env[name.toUpperCase()];
  const host = url.hostname.replace(/^\[|\]$|\.$/g, '');
  const exceptions = (setting('no_proxy') ?? '').toLowerCase().split(/[\s,]+/);
  const covers = isIP(host) ? isInRange : isInDomain;
  if (exceptions.some((each) => each === '*' || covers(host, each))) return undefined;
  // curl ignores HTTP_PROXY in capitals, which a CGI request can set.
  const text = (url.protocol === 'https:' ? setting('https_proxy') : env.http_proxy) || setting('all_proxy');
  if (!text) return undefined;
  const proxy = parseUrl(text);
  if (!proxy?.protocol.startsWith('http')) throw new InputError('the proxy in the environment is no HTTP proxy');
  return proxy;
}

function isInDomain(host: string, domain: string): boolean {
  return `.${host}`.endsWith(`.${domain.replace(/^\.|\.$/g, '')}`);
}

/** `range` is an address, with or without the length of a prefix. */
function isInRange(address: string, range: string): boolean {
  const [family, width] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const [, network = '', bits = width] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  if (isIP(network) !== isIP(address) || Number(bits) > width) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits), family);
  return list.check(address, family);
}
