// What would make a file's checks stronger.
import { onlyLogs } from '../../options.js';
import type { Inspection } from '../inspection.js';
import { plural } from '../summary.js';

export function adviceFor(report: Inspection, hasBuildId: boolean): string[] {
  const { summary, hardened, policy, vtables } = report;
  const { vtable, table } = summary.checked;
  const classless = vtable + table;
  // A hardened file may have been stripped since, so only its evidence tells what it was hardened with.
  const hadDwarf = hardened
    ? hardened.sites.some(({ evidence }) => evidence === 'dwarf')
    : report.sites.some(({ source }) => source);
  const untyped = vtables.filter((each) => each.class === null).length;
  const sources = `harden it before strip, or put its debug file in the tree${hasBuildId ? ', or use --debuginfod' : ''}`;
  const advice = [
    !hardened && classless + summary.checked.class > 0 && 'Harden it.',
    hardened && policy.record && 'It is a trial file: harden the original without --record.',
    hardened && !policy.record && onlyLogs(policy) && 'It only logs: harden the original without --on-failure log.',
    classless > 0 && !hadDwarf && `No class is known for ${plural(classless, 'call')}. Give it DWARF: ${sources}.`,
    classless > 0 &&
      2 * untyped > vtables.length &&
      `No RTTI names ${plural(untyped, 'vtable')}: build it without -fno-rtti.`,
    table > 0 && `Forged tables pass at ${plural(table, 'call')}: harden the original with --trial.`,
    summary.skipped > 0 && `Inspect the original to see why it has ${plural(summary.skipped, 'unchecked call')}.`,
    !!summary.unexamined && 'Some of its code could not be searched: inspect the original to see which, and why.',
  ];
  return advice.filter((line) => typeof line === 'string');
}
