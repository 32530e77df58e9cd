import test from 'ava';
import { proxyFor } from '../../src/debuginfod/proxies.js';

test('no_proxy takes hosts, domains, addresses and ranges, as for curl', (t) => {
  for (const [no_proxy, host, isDirect] of [
    ['*', 'a.example', true],
    ['other, Corp.example', 'debug.corp.example', true],
    ['.corp.example', 'corp.example.', true],
    ['corp.example', 'notcorp.example', false],
    ['', 'corp.example', false],
    ['10.0.0.0/8', '10.2.3.4', true],
    ['10.0.0.0/15', '10.2.3.4', false],
    ['10.2.3.4', '10.2.3.4', true],
    ['3.4', '10.2.3.4', false],
    ['10.0.0.0/33,10.0.0.0/x,::/0', '10.2.3.4', false],
    ['fd00::/8', '[fd12::1]', true],
    ['::1', '[::2]', false],
  ] as const) {
    const proxy = proxyFor(new URL(`http://${host}`), { http_proxy: 'proxy:3128', no_proxy });
    t.is(proxy?.href, isDirect ? undefined : 'http://proxy:3128/', `${host} with ${no_proxy}`);
  }
});

test('each scheme has its variable, and HTTP_PROXY in capitals is none', (t) => {
  const env = { HTTP_PROXY: 'ignored', HTTPS_PROXY: 'secure', all_proxy: 'any' };
  t.is(proxyFor(new URL('http://a.example'), env)?.host, 'any');
  t.is(proxyFor(new URL('https://a.example'), env)?.host, 'secure');
  t.throws(() => proxyFor(new URL('http://a.example'), { all_proxy: 'socks5://any' }), { message: /no HTTP proxy/ });
});
