import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Analyst } from '../../src/analysis/analyst.js';
import { Team } from '../../src/analysis/team.js';
import { Module } from '../../src/elf/module.js';
import { buildTill, COMMAND } from '../cli/command.js';
import { scratchFolder, succeed } from '../support/process.js';
import { hardenFile } from '../support/programs.js';

const library = (await succeed(['g++', '-print-file-name=libstdc++.so.6'])).trim();

// Workers run the built code, so this goes through the command.
test('the output and the report do not depend on the number of threads', async (t) => {
  const cwd = scratchFolder();
  for (const threads of ['1', '3']) {
    await succeed([...COMMAND, library, '--threads', threads, '-o', threads, '--report', `${threads}.json`], { cwd });
  }
  const read = (name: string) => readFileSync(join(cwd, name));
  t.true(JSON.parse(read('1.json').toString()).sites.length > 1000);
  t.true(read('1').equals(read('3')));
  t.true(read('1.json').equals(read('3.json')));
});

// What a worker fails to do is done again without a word, so the test above would pass with none that works.
test('a worker that has the time summarises every function', async (t) => {
  const module = new Module(readFileSync(await buildTill()));
  const team = new Team(module, { threads: 2 });
  t.teardown(() => team.dismiss());
  const analyst = new Analyst(module, {}, { share: (code) => team.share(code) });
  await Promise.all(team['calls']);
  analyst.summarise = () => t.fail('the main thread had to do it');
  t.is((await team.summariseAll(analyst)).flatMap(({ facts }) => facts.sites).length, 2);
});

test('progress is reported phase by phase', async (t) => {
  const seen: { phase: string; fraction: number }[] = [];
  await hardenFile(library, { onProgress: (progress) => seen.push(progress) }, join(scratchFolder(), 'library'));
  t.deepEqual([...new Set(seen.map(({ phase }) => phase))], ['reading code', 'finding calls', 'writing patches']);
  const fractions = seen.filter(({ phase }) => phase === 'finding calls').map(({ fraction }) => fraction);
  t.true(fractions.length > 1 && fractions.every((each, at) => each < 1 && each > (fractions[at - 1] ?? -1)));
});
