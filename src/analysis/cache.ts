// A trial hardens each file twice. The scan and the summaries are the same both times, so the first step stores them in the
// form in which they cross threads, and the second loads them.
import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import type { Module } from '../elf/module.js';
import type { AnalysisOptions } from '../options.js';
import { digestOf } from '../support/byte-source.js';
import type { SharedIndex } from '../x86/code-index.js';
import type { Analyst, FunctionSummary } from './analyst.js';
import { attach, detach } from './crossing.js';

interface Stored {
  readonly index: SharedIndex;
  /** Serialised one by one, so that there is never a second copy of all the summaries on the heap. */
  readonly batches: readonly Buffer[];
  readonly warnings: readonly string[];
}

const BATCH_SIZE = 256;

/** Does nothing without the `analysisCache` option. */
export class AnalysisCache {
  private readonly path: string | undefined;
  private readonly stored: Stored | undefined;

  constructor({ file }: Module, { analysisCache, path, debugFile }: AnalysisOptions) {
    if (analysisCache === undefined) return;
    this.path = join(analysisCache, digestOf(JSON.stringify([path, debugFile]), file.source));
    if (existsSync(this.path)) this.stored = deserialize(readFileSync(this.path)) as Stored;
  }

  get index(): SharedIndex | undefined {
    return this.stored?.index;
  }

  /** The stored summaries, or else those of `summarise`, which are then stored. */
  async summaries(analyst: Analyst, summarise: () => Promise<FunctionSummary[]>): Promise<FunctionSummary[]> {
    if (this.stored) {
      for (const warning of this.stored.warnings) analyst.warnings.add(warning);
      return this.stored.batches.flatMap((batch) => attach(deserialize(batch), analyst.hierarchy));
    }
    const summaries = await summarise();
    if (this.path !== undefined) store(this.path, analyst, summaries);
    return summaries;
  }
}

function store(path: string, { code, hierarchy, warnings }: Analyst, summaries: readonly FunctionSummary[]): void {
  const classIndexes = new Map(hierarchy.recovered.map((type, index) => [type, index]));
  const batches: Buffer[] = [];
  for (let start = 0; start < summaries.length; start += BATCH_SIZE) {
    batches.push(serialize(detach(summaries.slice(start, start + BATCH_SIZE), classIndexes)));
  }
  const bytes = serialize({ index: code.share(), batches, warnings: [...warnings] } satisfies Stored);
  const partial = `${path}.partial`;
  try {
    writeFileSync(partial, bytes);
    renameSync(partial, path);
  } catch {
    // A full disk costs only a second analysis.
    rmSync(partial, { force: true });
  }
}
