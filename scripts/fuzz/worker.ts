// The process in which a Sandbox tries inputs.
import assert from 'node:assert/strict';
import { inspect } from '../../src/inspect.js';
import { renderDot } from '../../src/report/dot.js';
import { renderText } from '../../src/report/text-tree.js';
import { harden } from '../../src/rewrite.js';
import { check } from '../../src/rollout/check.js';
import { InputError } from '../../src/support/errors.js';
import type { Ending, Options, Trial } from './sandbox.js';

const LONGEST_REFUSAL = 1000;

async function attempt(work: () => Promise<readonly string[]>): Promise<Ending> {
  try {
    const warnings = await work();
    return warnings.length > 0 ? { kind: 'success', warnings } : { kind: 'success' };
  } catch (error) {
    if (error instanceof InputError) {
      const isOneLine = !error.message.includes('\n') && error.message.length <= LONGEST_REFUSAL;
      return { kind: isOneLine ? 'refusal' : 'fault', detail: error.message };
    }
    return { kind: 'fault', detail: (error as Error)?.stack ?? String(error) };
  }
}

process.on('message', async ({ bytes, options }: { bytes: Buffer; options: Options }) => {
  const before = Buffer.from(bytes);
  const trial: Trial = {
    harden: await attempt(async () => {
      const result = await harden(bytes, options);
      if (result.status === 'hardened') assert.equal(check(result.bytes).status, 'intact');
      return 'report' in result ? result.report.warnings : [];
    }),
    inspect: await attempt(async () => {
      const report = await inspect(bytes, options);
      for (const render of [renderText, renderDot]) render(report, 'mutant');
      check(bytes);
      return report.warnings;
    }),
  };
  if (!before.equals(bytes)) trial.harden = { kind: 'fault', detail: 'the input was changed' };
  process.send!({ trial, peakMegabytes: process.resourceUsage().maxRSS / 1024 });
});
