// Compression, by zlib or by the format's own program. Each filter gives the same bytes on every run.
import { spawn } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { pipeline as connect, type Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { systemCause } from '../files/errors.js';
import { MEBIBYTE } from '../support/allowance.js';
import { InputError } from '../support/errors.js';
import type { Chunks } from './pieces.js';

export type Filter = (input: Chunks) => Chunks;

const LONGEST_COMPLAINT = 1000;
const MOST_XZ_THREADS = 8;
/** These would change the output. */
const CLEARED = { XZ_OPT: '', XZ_DEFAULTS: '', LC_ALL: 'C' } as const;

export const gzip: Filter = (input) => throughZlib(input, createGzip({ chunkSize: MEBIBYTE }));
export const gunzip: Filter = (input) => throughZlib(input, createGunzip({ chunkSize: MEBIBYTE }));
/** With two threads or more, the output does not depend on their number. */
export const xz = program('xz', '-6', `--threads=${Math.min(Math.max(2, availableParallelism()), MOST_XZ_THREADS)}`);
export const zstd = program('zstd', '-9', '--quiet', '--stdout');
export const unzstd = program('zstd', '--decompress', '--quiet', '--stdout');

/** A failure of either side ends the iteration with its error. */
function throughZlib(input: Chunks, transform: Transform): Chunks {
  return connect(input, transform, () => undefined);
}

export function program(name: string, ...words: string[]): Filter {
  return async function* (input) {
    const child = spawn(name, words, { env: { ...process.env, ...CLEARED } });
    let complaints = '';
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      complaints = (complaints + text).slice(0, LONGEST_COMPLAINT);
    });
    const failure = new Promise<string | undefined>((resolve) => {
      child.on('error', (error) => resolve(`it needs the program ${name}, which cannot be run: ${systemCause(error)}`));
      child.on('close', (status, signal) =>
        resolve(status === 0 ? undefined : complaints.split('\n')[0] || `${name} ended with ${signal ?? status}`),
      );
    });
    // The program may stop reading early, so only a failure of the input itself counts.
    let inputFailure: { error: unknown } | undefined;
    const watched = async function* (): Chunks {
      try {
        for await (const chunk of input) yield chunk;
      } catch (error) {
        inputFailure = { error };
      }
    };
    const feeding = pipeline(watched, child.stdin).catch(() => undefined);
    try {
      yield* child.stdout as Chunks;
      const problem = await failure;
      if (inputFailure) throw inputFailure.error;
      if (problem !== undefined) throw new InputError(problem);
    } finally {
      child.kill();
      child.stdin.destroy();
      await feeding;
    }
  };
}
