// Joining and leaving the map, on the emulator, where the kernel can be made to refuse.
import test from 'ava';
import { PF } from '../../src/elf/constants.js';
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

test('only the hints can be written', (t) => {
  const { process, images } = startPlugin(startHost());
  const map = mapOf(process, images.program);
  const places = [Hints.vptrs, Header.mapping, ProcessMap.LOOKUPS - 1, ProcessMap.LOOKUPS, 0, ProcessMap.SIZE];
  t.deepEqual(
    places.map((offset) => process.memory.flagsAt(map + offset)),
    [PF.R | PF.W, PF.R, 0, PF.R, PF.R, 0],
  );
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

test('a record is used again, but only after many others', (t) => {
  const subject = startHost();
  const { process, images } = subject;
  const map = mapOf(process, images.program);
  const [permanent, filled] = [recordedStarts(process, map), recordsIn(process, map).length];
  const takesFirstFree = (joinsBefore: number) => {
    process.memory.write(map + Hints.clock, process.memory.read(map + Hints.clock) + BigInt(joinsBefore));
    startPlugin(subject);
    const isTaken = process.memory.read(recordsIn(process, map)[filled] + Loaded.extent) !== 0n;
    subject.unloadPlugin();
    return isTaken;
  };
  t.deepEqual([0, 0, ProcessMap.GRACE].map(takesFirstFree), [true, false, true]);
  t.deepEqual(recordedStarts(process, map), permanent);
});

test('with no memory for a map, checks go by way of the loader', (t) => {
  const subject = new Subject(scenario, recipe, BIASES);
  subject.process.forbidden = ['mmap'];
  t.is(callAcross(startPlugin(subject), 'plugin', 'program'), 'dispatched slowly');
});

test("a failure to seal at a plugin's start is fatal, and says so", (t) => {
  const subject = startHost();
  subject.process.forbidden = ['mprotect'];
  t.throws(() => startPlugin(subject), { instanceOf: Killed });
  t.regex(subject.process.stderr, /^vtv: cannot seal the tables of \S+\/plugin\n$/);
});

for (const forbidden of [['mmap'], ['mprotect'], ['mmap', 'mprotect', 'munmap']]) {
  test(`a plugin leaves, and is no longer taken on trust, though ${forbidden.join(' and ')} fail`, (t) => {
    const subject = startPlugin(startHost());
    t.is(callAcross(subject, 'program', 'plugin'), 'dispatched quickly');
    subject.process.forbidden = forbidden;
    subject.process.finalise(subject.images.plugin);
    t.is(callAcross(subject, 'program', 'plugin'), 'dispatched slowly');
  });
}

test('a plugin that cannot tell exit from dlclose retires its record, and leaves the map to other threads', (t) => {
  const subject = new Subject(scenario, recipe, BIASES);
  subject.process.refusesExitHandlers = true;
  const { process, images } = startPlugin(subject);
  const [map, mappings] = [mapOf(process, images.plugin), [...process.mappings]];
  t.true(recordedStarts(process, map).includes(images.plugin.start));
  process.finalise(images.plugin);
  t.false(recordedStarts(process, map).includes(images.plugin.start));
  t.deepEqual([...process.mappings], mappings);
  t.is(callAcross(subject, 'plugin', 'program'), 'dispatched quickly');
});
