import fs from 'node:fs';
import { createServer, type RequestListener, type ServerResponse } from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { buildIdOf } from '../../src/dwarf/files/debug-files.js';
import { cachedDebugFile } from '../../src/dwarf/files/debuginfod-cache.js';
import { ElfFile } from '../../src/elf/file.js';
import { harden, InputError, inspect } from '../../src/index.js';
import { COMMAND } from '../cli/command.js';
import { run, testWith } from '../support/process.js';
import { treeWith, usedDwarf } from '../tree/trees.js';
import { listen, serve, unusedPort, useServers } from './servers.js';

const { vtv, at, cwd, prepare } = await treeWith('app');
await prepare(
  'objcopy --only-keep-debug root/app debug; objcopy -g --keep-file-symbols debug symbols; strip root/app; objcopy -R .note.gnu.build-id root/app anonymous',
);
const [stripped, debug] = [fs.readFileSync(at('root/app')), fs.readFileSync(at('debug'))];
const symbols = fs.readFileSync(at('symbols'));
const buildId = buildIdOf(new ElfFile(stripped))!;
const another = Buffer.from(debug);
another[debug.indexOf(buildId, 0, 'hex')] ^= 1;

const status =
  (code: number): RequestListener =>
  (_, response) =>
    response.writeHead(code).end();
const good: RequestListener = (request, response) =>
  request.url!.endsWith(`/buildid/${buildId}/debuginfo`) ? response.end(debug) : status(404)(request, response);
const fetchAndInspect = () => inspect(stripped, { debuginfod: true });
const isUsed = async () => (await fetchAndInspect()).sites.every(({ evidence }) => evidence === 'dwarf');

test.serial('nothing is asked without the option, nor for a file that has DWARF or is hardened', async (t) => {
  let requests = 0;
  useServers(await serve((request, response) => (requests++, good(request, response))));
  const { bytes } = await harden(stripped);
  await harden(bytes, { debuginfod: true });
  await harden(stripped, { debuginfod: true, debugFile: at('debug') });
  t.is(requests, 0);
  t.true(await isUsed());
  t.true(await isUsed());
  t.is(requests, 1);
});

test.serial('a file that no server knows, or that has no build id, gets a warning', async (t) => {
  useServers(await serve(status(404)));
  t.like(await harden(stripped, { debuginfod: true }), {
    status: 'hardened',
    report: { warnings: [`no debuginfod server knows build id ${buildId}; it is analysed without DWARF`] },
  });
  t.regex((await vtv('inspect', '--debuginfod', 'anonymous')).stderr, /warning: anonymous: it has no build id/);
});

const half = debug.subarray(0, debug.length >> 1);
const trickle: RequestListener = (_, response) => {
  const timer = setInterval(() => response.write('x'), 50);
  response.on('close', () => clearInterval(timer));
};
const BAD_ANSWERS: [what: string, answer: RequestListener, cause: RegExp, settings?: NodeJS.ProcessEnv][] = [
  ['an error', status(503), /status 503/],
  ['another build', (_, response) => response.end(another), /another build id/],
  ['a login page', (_, response) => response.end('<html>'), /not an ELF file/],
  ['a stripped file', (_, response) => response.end(stripped), /holds no DWARF and no symbols/],
  ['an empty answer', (_, response) => response.end(), /cut short/],
  ['half a file', (_, response) => response.end(half), /refused: damaged/],
  ['a broken connection', (_, response) => response.write(half, () => response.destroy()), /cut short/],
  ['silence', (_, response) => response.write(half), /less than 100 KiB in 1 s/, { DEBUGINFOD_TIMEOUT: '1' }],
  ['a trickle', trickle, /less than 100 KiB in 1 s/, { DEBUGINFOD_TIMEOUT: '1' }],
  ['too much', good, /more than 100 bytes/, { DEBUGINFOD_MAXSIZE: '100' }],
  ['a loop', ({ url }, response) => response.writeHead(302, { location: url }).end(), /without end/],
];

for (const [what, answer, message, settings] of BAD_ANSWERS) {
  test.serial(`${what} fails the file, even if another server says "not found", and is not cached`, async (t) => {
    useServers(`${await serve(answer)} ${await serve(status(404))}`, settings);
    await t.throwsAsync(fetchAndInspect(), { instanceOf: InputError, message });
    t.deepEqual(fs.readdirSync(process.env.DEBUGINFOD_CACHE_PATH!), []);
  });
}

test.serial('a server that is down leaves the file as it was, and its password unsaid', async (t) => {
  useServers(`http://user:secret@127.0.0.1:${await unusedPort()}`);
  for (const operands of [['root/app'], ['-r', 'root']]) {
    const { status, stderr } = await vtv('--debuginfod', ...operands);
    t.is(status, 1);
    t.regex(
      stderr,
      /^vtv-rewrite: error: root\/app: cannot fetch .* from http:\/\/127[\d.:]+\/: connection refused\n$/,
    );
  }
  t.deepEqual(fs.readFileSync(at('root/app')), stripped);
});

test.serial('settings that cannot be met fail the file', async (t) => {
  const url = await serve(good);
  for (const [urls, settings, message] of [
    ['', {}, /names no server/],
    [`ima:enforcing ${url}`, {}, /IMA signatures/],
    [url, { DEBUGINFOD_TIMEOUT: 'soon' }, /must be a whole number/],
    [url, { DEBUGINFOD_CACHE_PATH: at('debug') }, /cannot store/],
  ] as const) {
    useServers(urls, settings);
    await t.throwsAsync(fetchAndInspect(), { instanceOf: InputError, message });
  }
});

test.serial('a later server or a second try makes up for a failure', async (t) => {
  useServers(`${await serve(status(500))} ${await serve(good)}/prefix/`);
  t.true(await isUsed());
  let requests = 0;
  useServers(await serve((...both) => (requests++ === 0 ? status(500) : good)(...both)), {
    DEBUGINFOD_RETRY_LIMIT: '1',
  });
  t.true(await isUsed());
});

test.serial('a server that keeps sending may take longer than the time-out', async (t) => {
  const steady = async (response: ServerResponse) => {
    response.write(debug);
    for (let count = 0; count < 6; count++) await sleep(250).then(() => response.write(Buffer.alloc(100 * 1024)));
    response.end();
  };
  useServers(await serve((_, response) => void steady(response)), { DEBUGINFOD_TIMEOUT: '1' });
  t.true(await isUsed());
});

test.serial('an answer with only symbols is used and cached, unless another server may have DWARF', async (t) => {
  let requests = 0;
  const url = await serve((_, response) => (requests++, response.end(symbols)));
  useServers(`${url} ${await serve(status(404))}`);
  for (const { sites, warnings } of [await fetchAndInspect(), await fetchAndInspect()]) {
    t.regex(sites[0].function!, /^shop::/);
    t.deepEqual(warnings, [`debug file ${cachedDebugFile(buildId)} holds no DWARF, only symbols`]);
  }
  t.is(requests, 1);
  useServers(`${url} ${await serve(good)}`);
  t.true(await isUsed());
  t.deepEqual(fs.readdirSync(process.env.DEBUGINFOD_CACHE_PATH!), [buildId]);
  useServers(`${url} ${await serve(status(503))}`);
  await t.throwsAsync(fetchAndInspect(), { message: /status 503/ });
});

test.serial('a local file with only symbols does not stand in the way of DWARF', async (t) => {
  useServers(await serve(good));
  t.is((await inspect(stripped, { debuginfod: true, debugFile: at('symbols') })).sites[0].evidence, 'dwarf');
});

test.serial('a cached miss and a damaged entry are fetched again', async (t) => {
  for (const entry of ['', half]) {
    useServers(await serve(good));
    fs.mkdirSync(dirname(cachedDebugFile(buildId)));
    fs.writeFileSync(cachedDebugFile(buildId), entry, { mode: 0o400 });
    t.true(await isUsed());
  }
});

test.serial('redirects and gzip are followed, and credentials stay with the first server', async (t) => {
  const seen: unknown[] = [];
  const mirror = await serve(({ headers }, response) => {
    seen.push(headers['x-token'], headers.authorization);
    response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(debug));
  });
  const front = await serve(({ headers }, response) => {
    seen.push(headers['x-token'], headers.authorization);
    response.writeHead(302, { location: mirror }).end();
  });
  fs.writeFileSync(at('headers'), '\nX-Token: abc\n');
  useServers(front.replace('//', '//a:b@'), { DEBUGINFOD_HEADERS_FILE: at('headers') });
  t.true(await isUsed());
  t.deepEqual(seen, ['abc', 'Basic YTpi', undefined, undefined]);
});

test.serial('a folder can be a server', async (t) => {
  await prepare(`mkdir -p site/buildid/${buildId}; cp debug site/buildid/${buildId}/debuginfo`);
  useServers(`file://${at('root')} file:${at('site')}`);
  t.true(await isUsed());
  useServers(`file://${at('unmounted')}`);
  await t.throwsAsync(fetchAndInspect(), { message: /no such file/ });
});

test.serial('a proxy is used, unless no_proxy names the host', async (t) => {
  const [url, http_proxy] = [await serve(status(500)), await serve(good)];
  useServers(url, { http_proxy });
  t.true(await isUsed());
  useServers(url, { http_proxy, no_proxy: 'localhost, 127.0.0.1' });
  await t.throwsAsync(fetchAndInspect(), { message: /status 500/ });
});

test.serial('the proxy is chosen anew after a redirect', async (t) => {
  const location = `http://localhost:${await unusedPort()}/buildid/${buildId}/debuginfo`;
  const front = await serve((_, response) => response.writeHead(302, { location }).end());
  useServers(front, { http_proxy: await serve(good), no_proxy: '127.0.0.0/8' });
  t.true(await isUsed());
});

test.serial('a proxy that refuses a tunnel, or never answers, is a failure and no "not found"', async (t) => {
  for (const [answer, message] of [
    ['HTTP/1.1 404 Not Found\r\n\r\n', /the proxy answers with status 404/],
    ['', /less than 100 KiB/],
  ] as const) {
    const proxy = createServer().on('connect', (_, client) =>
      client
        .on('end', () => client.end())
        .resume()
        .write(answer),
    );
    const settings = { https_proxy: `127.0.0.1:${await listen(proxy)}`, DEBUGINFOD_TIMEOUT: '1' };
    useServers(`https://127.0.0.1:${await unusedPort()}`, settings);
    await t.throwsAsync(fetchAndInspect(), { message });
  }
});

testWith('openssl')(
  'HTTPS needs a trusted certificate, goes through a tunnel too, and never gives way to HTTP',
  async (t) => {
    await prepare(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
    -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert`);
    const identity = { key: fs.readFileSync(at('key')), cert: fs.readFileSync(at('cert')) };
    const env = { NODE_EXTRA_CA_CERTS: at('cert') };
    const port = await listen(https.createServer(identity, good));
    const tunnels: string[] = [];
    const proxy = createServer().on('connect', ({ url }, client) => {
      tunnels.push(url!);
      client.on('error', () => undefined).write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(connect(port, '127.0.0.1').on('error', () => undefined)).pipe(client);
    });
    for (const settings of [{}, { https_proxy: `127.0.0.1:${await listen(proxy)}` }]) {
      useServers(`https://127.0.0.1:${port}`, settings);
      await t.throwsAsync(fetchAndInspect(), { message: /self.signed certificate/ });
      t.like(await run([...COMMAND, '--debuginfod', 'root/app', '-o', 'out'], { cwd, env }), { status: 0, stderr: '' });
      t.true(await usedDwarf(at('out')));
    }
    t.deepEqual(tunnels, [`127.0.0.1:${port}`, `127.0.0.1:${port}`]);

    const location = `${await serve(good)}/buildid/${buildId}/debuginfo`;
    const downgrading = https.createServer(identity, (_, response) => response.writeHead(302, { location }).end());
    useServers(`https://127.0.0.1:${await listen(downgrading)}`);
    const { stderr } = await run([...COMMAND, 'inspect', '--debuginfod', 'root/app'], { cwd, env });
    t.regex(stderr, /it redirects from https: to http:/);
  },
);

test.serial("the cache is where elfutils' is", (t) => {
  useServers('', { DEBUGINFOD_CACHE_PATH: '', HOME: cwd, XDG_CACHE_HOME: '' });
  t.is(cachedDebugFile('ab'), at('.cache/debuginfod_client/ab/debuginfo'));
  process.env.XDG_CACHE_HOME = at('xdg');
  t.is(cachedDebugFile('ab'), at('xdg/debuginfod_client/ab/debuginfo'));
  fs.mkdirSync(at('.debuginfod_client_cache'));
  t.is(cachedDebugFile('ab'), at('.debuginfod_client_cache/ab/debuginfo'));
});
