// The process in which a Sandbox tries inputs.
import { inspect } from '../../src/inspect.js';
import { renderDot } from '../../src/report/dot.js';
import { renderText } from '../../src/report/text-tree.js';
import { harden } from '../../src/rewrite.js';
import { InputError } from '../../src/support/errors.js';
import type { Ending, Trial } from './sandbox.js';

async function attempt(work: () => Promise<unknown>): Promise<Ending> {
  try {
    await work();
    return { kind: 'success' };
  } catch (error) {
    if (error instanceof InputError) return { kind: 'refusal', detail: error.message };
    return { kind: 'fault', detail: (error as Error)?.stack ?? String(error) };
  }
}

process.on('message', async (bytes: Buffer) => {
  const before = Buffer.from(bytes);
  const trial: Trial = {
    harden: await attempt(() => harden(bytes)),
    inspect: await attempt(async () => {
      const report = await inspect(bytes);
      for (const render of [renderText, renderDot]) render(report, 'mutant');
    }),
  };
  if (!before.equals(bytes)) trial.harden = { kind: 'fault', detail: 'the input was changed' };
  process.send!({ trial, peakMegabytes: process.resourceUsage().maxRSS / 1024 });
});
