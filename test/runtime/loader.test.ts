// The odd ways in which glibc's loader can be used.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { run, scratchFolder, succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const SHARED = ['-O1', '-shared', '-fPIC', '-Wl,--no-as-needed'];
const companion = (macro: string, flags: string[] = [], name = 'libcompanion.so') =>
  compile([...SHARED, `-D${macro}`, fixture('runtime/companions.cc'), ...flags], { name });
const guest = (...flags: string[]) =>
  compile([...SHARED, '-g', fixture('runtime/guest.cc'), ...flags], { name: 'guest.so' });
const harden = async (path: string) => (await hardenFile(path)).path;

const [plugin, host] = [await guest(), await compile(['-O1', '-g', fixture('runtime/host.cc')])];
const hardenedHost = await harden(host);

test.serial('a hardened LD_AUDIT library makes calls before the program is relocated', async (t) => {
  const env = { LD_AUDIT: await harden(await companion('AUDITOR', ['-g'])) };
  t.is(await succeed([host, 'call', plugin], { env }), 'libc\n3 5\n');
});

test.serial('an object from another namespace passes, with or without _dl_find_object', async (t) => {
  const older = scratchFolder();
  for (const name of ['libc.so.6', 'libgcc_s.so.1']) {
    const text = readFileSync((await succeed(['g++', `-print-file-name=${name}`])).trim(), 'latin1');
    // The two names have one GNU hash.
    writeFileSync(join(older, name), text.replaceAll('_dl_find_object', '_dl_find_objedS'), 'latin1');
  }
  for (const env of [{}, { LD_LIBRARY_PATH: older }])
    t.is(await succeed([hardenedHost, 'apart', plugin], { env }), '5\n');
});

test.serial("the `free` of a namespace's own C library is a callback", async (t) => {
  t.is(await succeed([host, 'work-apart', await harden(await companion('RELEASER', ['-s']))]), '1\n');
});

test.serial('threads may go on calling a plugin at exit, though it was loaded before main', async (t) => {
  const early = await companion('EARLY_LOADER');
  const stopper = await companion('STOPPER', [early]);
  const program = await compile([fixture('runtime/host.cc'), '-Wl,--no-as-needed', stopper, early]);
  const env = { PLUGIN: await harden(await guest(stopper)) };
  for (let round = 0; round < 5; round++) t.is(await succeed([program, 'call', plugin], { env }), '3 5\n');
});

test.serial('a plugin is not taken for a needed library because its file has that name', async (t) => {
  const needed = await companion('NOTHING', ['-Wl,-soname,libutility.so'], 'libutility-2.so');
  const passing = await companion('STRANGER', [], 'libutility.so');
  t.is(await succeed([host, 'replace', needed, passing, await harden(await guest(needed)), plugin]), '5\n');
});

test.serial('hardening adds less than 1 MiB of address space, all of which mlockall counts', async (t) => {
  const kibibytes = async (path: string) => Number(/\d+/.exec(await succeed([path, 'size']))![0]);
  t.true((await kibibytes(hardenedHost)) - (await kibibytes(host)) < 1024);
});

test.serial('a process that can have no more mappings unloads its plugins', async (t) => {
  const [first, second] = [await harden(plugin), join(scratchFolder(), 'second.so')];
  copyFileSync(first, second);
  t.is(await succeed([host, 'exhaust', first, second]), 'loaded\n');
});

test.serial('a violation names a program that was started through the loader', async (t) => {
  const { stderr } = await run(['/lib64/ld-linux-x86-64.so.2', hardenedHost, 'forge', plugin]);
  t.true(stderr.includes(` at ${hardenedHost}+0x`), stderr);
});
