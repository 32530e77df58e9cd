// Joining and leaving the map, on the emulator, where the kernel can be made to refuse.
import test from 'ava';
import { Header, Hints, Loaded, ProcessMap } from '../../src/runtime/layout.js';
import { Killed } from '../emulator/linux.js';
import { mapOf, recordedStarts, recordsIn } from './process-map.js';
import { buildScenario, type Recipe } from './scenario.js';
import { Subject } from './subject.js';

const BIASES = [1, 2, 3, 4, 5].map((lane) => lane * 2 ** 40);
const recipe: Recipe = { seed: 7, hardened: ['plugin'] };
const scenario = await buildScenario(recipe);
const withHost: Recipe = { ...recipe, hardened: ['program', 'plugin'] };
const hosted = await buildScenario(withHost);

function startPlugin(subject = new Subject(scenario, recipe, BIASES)): Subject {
  subject.loadPlugin();
  subject.initialise('plugin');
  return subject;
}

function startHost(): Subject {
  const subject = new Subject(hosted, withHost, BIASES);
  subject.initialise('program');
  return subject;
}

/** How a call in one module on an object of another goes, the second time. */
function callAcross(subject: Subject, from: 'program' | 'plugin', to: 'program' | 'plugin') {
  const site = subject.scenario.sites.find(
    ({ module, check }) => module === from && check.strength === 'vtable' && check.slot === 0,
  )!;
  const { vtables } = subject.description.of(subject.images[to]);
  const { addressPoint } = vtables.find((each) => each.slotCount > 0 && subject.description.wordAt(each.addressPoint))!;
  subject.run(site, addressPoint);
  const { ending, askedRuntime } = subject.run(site, addressPoint);
  return `${ending} ${askedRuntime ? 'slowly' : 'quickly'}`;
}

test("the map's header reads as empty records, whichever of them a hint names", (t) => {
  const { process, images } = startHost();
  const map = mapOf(process, images.program);
  t.true(Header.size <= ProcessMap.FIRST_RECORD);
  for (let record = map; record < map + ProcessMap.FIRST_RECORD; record += ProcessMap.RECORD) {
    for (const field of [Loaded.config, Loaded.index, Loaded.wordCount, Loaded.codeSize, Loaded.extent])
      t.is(process.memory.read(record + field), 0n);
  }
});

test('the last module to leave frees all that was mapped', (t) => {
  const subject = startPlugin();
  t.true(subject.process.mappings.size > 1);
  subject.unloadPlugin();
  t.deepEqual([...subject.process.mappings], []);
});

test('a plugin still checks rightly after its finaliser', (t) => {
  const subject = startPlugin();
  t.is(callAcross(subject, 'plugin', 'program'), 'dispatched quickly');
  subject.process.finalise(subject.images.plugin);
  t.is(callAcross(subject, 'plugin', 'program'), 'dispatched slowly');
});

test('at exit a plugin makes no system call, and is no longer taken on trust', (t) => {
  const subject = startPlugin(startHost());
  const { process, images } = subject;
  t.is(callAcross(subject, 'program', 'plugin'), 'dispatched quickly');
  process.runExitHandlers();
  process.syscalls = [];
  process.finalise(images.plugin);
  t.deepEqual(process.syscalls, []);
  t.is(callAcross(subject, 'program', 'plugin'), 'dispatched slowly');
});

test("a record's page is used again, but only after many others", (t) => {
  const subject = startHost();
  const { process, images } = subject;
  const map = mapOf(process, images.program);
  const [permanent, filled] = [recordedStarts(process, map), recordsIn(process, map).length];
  const takesFirstPage = (joinsBefore: number) => {
    process.memory.write(map + Hints.clock, process.memory.read(map + Hints.clock) + BigInt(joinsBefore));
    startPlugin(subject);
    const isTaken = process.memory.read(recordsIn(process, map)[filled] + Loaded.extent) !== 0n;
    subject.unloadPlugin();
    return isTaken;
  };
  t.deepEqual([0, 0, ProcessMap.GRACE].map(takesFirstPage), [true, false, true]);
  t.deepEqual(recordedStarts(process, map), permanent);
});

test('with no memory for a map, checks go by way of the loader', (t) => {
  const subject = new Subject(scenario, recipe, BIASES);
  subject.process.forbidden = ['mmap'];
  t.is(callAcross(startPlugin(subject), 'plugin', 'program'), 'dispatched slowly');
});

for (const [moment, call] of [
  ['start', 'mprotect'],
  ['finish', 'mprotect'],
  ['finish', 'mmap'],
]) {
  test(`a failure of ${call} at a plugin's ${moment} is fatal, and says so`, (t) => {
    const subject = moment === 'start' ? startHost() : startPlugin(startHost());
    subject.process.forbidden = [call];
    t.throws(() => (moment === 'start' ? startPlugin(subject) : subject.unloadPlugin()), { instanceOf: Killed });
    t.regex(subject.process.stderr, /^vtv: cannot seal the tables of \S+\/plugin\n$/);
  });
}
