// Measures how well functions are found without unwind tables and symbols, on files that have them.
// Usage: npx tsx scripts/discovery/main.ts [--list] FILE...    Fails if a patch damages true code.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { parseArgs } from 'node:util';
import { hex } from '../../src/support/numbers.js';
import { runScript } from '../support/commands.js';
import { printSection, type Row, table } from '../support/markdown.js';
import { compareWithTruth, type Tally } from './compare.js';

const HEADER = ['file', 'functions', 'jump targets', 'checked calls', 'extra calls', 'patches', 'damaged'];
const MOST_LISTED = 20;

const share = ({ count, missed }: Tally): string => `${count - missed.length} of ${count}`;

await runScript(async () => {
  const { values, positionals } = parseArgs({ options: { list: { type: 'boolean' } }, allowPositionals: true });
  if (positionals.length === 0) throw new Error('name the files to measure; --list shows what differs');
  const rows: Row[] = [];
  for (const path of positionals) {
    const { functions, jumpTargets, checkedCalls, extraCalls, patchCount, damaged } = await compareWithTruth(
      readFileSync(path),
    );
    const list = (what: string, addresses: readonly number[]): void => {
      if (addresses.length > 0) console.log(`${path}: ${what}: ${addresses.slice(0, MOST_LISTED).map(hex).join(' ')}`);
    };
    list('damaged', damaged);
    if (damaged.length > 0) process.exitCode = 1;
    if (values.list) {
      list('missed functions', functions.missed);
      list('missed jump targets', jumpTargets.missed);
      list('missed calls', checkedCalls.missed);
      list('extra calls', extraCalls);
    }
    rows.push([
      basename(path),
      ...[functions, jumpTargets, checkedCalls].map(share),
      extraCalls.length,
      patchCount,
      damaged.length,
    ]);
  }
  printSection('Found without unwind tables or symbols', table(HEADER, rows));
});
