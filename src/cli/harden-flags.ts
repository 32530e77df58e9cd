import type { FileOptions } from '../operations/harden-file.js';
import type { JobFlags } from './jobs.js';

/** The flags that are options of the same name, for one file and for a tree. */
type PlainFlags = Omit<FileOptions, 'debugFile' | 'exempt' | 'onProgress' | 'warn'>;

export interface HardenFlags extends PlainFlags, JobFlags {
  readonly recursive?: boolean;
  readonly trial?: string;
  readonly counts?: boolean;
  readonly quiet?: boolean;
}

export function optionsOf(flags: HardenFlags): PlainFlags {
  const { verify, onFailure, strict, debug, record, omitNames, debuginfod, allowPartialDwarf, threads } = flags;
  const { profile, isProfileOptional, closeTables, minCoverage, minClass, maxTable } = flags;
  const policy = { verify, onFailure, strict, debug, record, omitNames };
  return {
    ...policy,
    profile,
    isProfileOptional,
    closeTables,
    debuginfod,
    allowPartialDwarf,
    minCoverage,
    minClass,
    maxTable,
    threads,
  };
}
