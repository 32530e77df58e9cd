import type { Report } from '../model.js';
import type { OpenCall } from './model.js';

export const MOST_OPEN_CALLS = 5;

/** The first few of the calls that `closeTables` has left at `table`. */
export function firstOpenCalls({ sites }: Report): OpenCall[] {
  return sites
    .filter(({ check }) => check === 'table')
    .slice(0, MOST_OPEN_CALLS)
    .map((site) => ({ address: site.address, function: site.function, reason: site.keptOpen }));
}
