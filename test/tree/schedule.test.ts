import test from 'ava';
import { Schedule, type Turn } from '../../src/tree/schedule.js';

const MB = 2 ** 20;

function scheduleOf(sizes: number[], cores: number, memory: number) {
  const programs = sizes.map((size) => ({ names: [`${size}`], debugFiles: [], loadedSize: size * MB, dwarfSize: 0 }));
  const schedule = new Schedule(programs, { cores, memory: memory * MB });
  const start = () => {
    const turns: Turn[] = [];
    for (let turn; (turn = schedule.next());) turns.push(turn);
    return turns;
  };
  return { schedule, start };
}

const sizesOf = (turns: Turn[]) => turns.map(({ program }) => program.loadedSize / MB);

test('the largest start first, one on each core', (t) => {
  t.deepEqual(sizesOf(scheduleOf([1, 9, 3, 7], 3, 99999).start()), [9, 7, 3]);
});

test('smaller files fill the memory that a large one leaves', (t) => {
  const { schedule, start } = scheduleOf([100, 99, 2, 1], 4, 2100);
  const first = start();
  t.deepEqual(sizesOf(first), [100, 2, 1]);
  schedule.finish(first[0]);
  t.deepEqual(sizesOf(start()), [99]);
});

test('a file that fits nowhere runs alone', (t) => {
  t.deepEqual(sizesOf(scheduleOf([500, 1], 4, 1000).start()), [500]);
});

test('a file that outweighs the rest gets several cores', (t) => {
  t.like(scheduleOf([100, 1, 1], 4, 99999).start(), [{ threads: 3 }, { threads: 1 }]);
});

test('a second try waits until the others have finished', (t) => {
  const { schedule, start } = scheduleOf([2, 1], 2, 99999);
  const [died, other] = start();
  schedule.finish(died);
  schedule.repeatAlone(died);
  t.deepEqual(start(), []);
  schedule.finish(other);
  t.like(start(), [{ program: died.program, isAlone: true }]);
});
