import test from 'ava';
import fc from 'fast-check';
import { Sieve } from '../../src/trial/sieve.js';

const RECORD = 'vtv: seen 5d1c0e8a9b7f3a42+0x11f6 vtable 0x0 6Filter .';
const VIOLATION = 'vtv: invalid vptr 0x10 at /app+0x11f6';

function sift(chunks: readonly string[]) {
  const seen = { records: new Set<string>(), violations: new Set<string>() };
  let output = '';
  const sieve = new Sieve(seen, (bytes) => (output += bytes.toString('latin1')));
  for (const chunk of chunks) sieve.write(Buffer.from(chunk, 'latin1'));
  const early = output;
  sieve.end();
  return { output, early, records: [...seen.records], violations: [...seen.violations] };
}

test('records are taken out and all other bytes pass, wherever the output is cut', (t) => {
  const text = `\xff\x00vtv: se\nworking...${RECORD}\r\n done\n${RECORD}\nlog: ${VIOLATION}\nvtv: seen cut${RECORD}\nvtv`;
  fc.assert(
    fc.property(fc.array(fc.nat(text.length)), (cuts) => {
      const ends = [...cuts.sort((a, b) => a - b), text.length];
      t.like(sift(ends.map((end, at) => text.slice(ends[at - 1] ?? 0, end))), {
        output: `\xff\x00vtv: se\nworking... done\nlog: ${VIOLATION}\nvtv`,
        records: [RECORD, 'vtv: seen cut'],
        violations: [VIOLATION],
      });
    }),
  );
});

test('a prompt is shown before its line ends', (t) => {
  t.is(sift(['Password: ']).early, 'Password: ');
});

test('a last line counts without its line end', (t) => {
  t.like(sift([RECORD]), { output: '', records: [RECORD] });
  t.deepEqual(sift([VIOLATION]).violations, [VIOLATION]);
});
