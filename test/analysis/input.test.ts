import { appendFileSync, readFileSync } from 'node:fs';
import test from 'ava';
import { Analyst } from '../../src/analysis/analyst.js';
import { Module } from '../../src/elf/module.js';
import { openInput } from '../../src/files/input.js';
import { harden } from '../../src/index.js';
import { MEBIBYTE } from '../../src/support/allowance.js';
import { sharedMemoryOf } from '../../src/support/shared-bytes.js';
import { workspace } from '../cli/command.js';
import { compile, fixture } from '../support/programs.js';

test('a file with no sign of C++ is decoded only if its DWARF might show some', async (t) => {
  const routinesWith = async (flag: string): Promise<number> => {
    const bytes = readFileSync(await compile([flag, fixture('rollout/plain.c')], { compiler: 'gcc' }));
    t.is((await harden(bytes)).status, 'nothing-to-check');
    return new Analyst(new Module(bytes), {}).code.routines.length;
  };
  t.is(await routinesWith('-g0'), 0);
  t.not(await routinesWith('-g'), 0);
});

test('a large input is read into memory that threads can share, and is hardened the same', async (t) => {
  const { at, vtv } = await workspace('till');
  appendFileSync(at('till'), Buffer.alloc(16 * MEBIBYTE, 'payload'));
  const [{ contents }, plain] = [await openInput(at('till')), readFileSync(at('till'))];
  const bytes = contents.read(0, contents.size);
  t.true(bytes.equals(plain));
  t.is(sharedMemoryOf(bytes), bytes.buffer as SharedArrayBuffer);
  t.deepEqual(Buffer.from(sharedMemoryOf(bytes.subarray(1, 4))).toString(), 'ELF');
  t.like(await vtv('till', '--threads', '2'), { status: 0, stderr: '' });
  t.true(readFileSync(at('till')).equals((await harden(plain)).bytes));
});
