import { statSync } from 'node:fs';
import { basename } from 'node:path';
import { percent, printSection, type Row, table } from '../support/markdown.js';
import { mean } from '../support/statistics.js';
import { MEGABYTE, megabytes, type Target } from './figures.js';
import { hardenedCopy } from './hardened-copies.js';
import { filesOver } from './programs.js';
import type { Settings } from './settings.js';

export async function benchSize(settings: Settings): Promise<Target[]> {
  const rows: Row[] = [];
  const growths: number[] = [];
  for (const [path, size] of filesOver(MEGABYTE, settings)) {
    const hardenedSize = statSync(await hardenedCopy(path)).size;
    const growth = hardenedSize / size - 1;
    growths.push(growth);
    rows.push([basename(path), megabytes(size), megabytes(hardenedSize), percent(growth)]);
  }
  printSection('File size', table(['file', 'original', 'hardened', 'growth'], rows));
  return [
    { what: 'file growth, mean', measured: mean(growths), atMost: 0.05, format: percent },
    { what: 'file growth, worst', measured: Math.max(...growths), atMost: 0.15, format: percent },
  ];
}
