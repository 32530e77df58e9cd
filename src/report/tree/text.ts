import { printable } from '../../support/text.js';
import type { FileFindings, TreeFindings } from './model.js';
import { describeState, formatTreeReview, strengthsOf, TONES, weakestFirst } from './overview.js';

export function renderTreeText(tree: TreeFindings): string {
  const entries = weakestFirst(tree.files).flatMap(describe);
  const lines = [...formatTreeReview(tree), ...(entries.length > 0 ? ['', 'Weakest first', ...entries] : [])];
  return lines.map((line) => `${printable(line)}\n`).join('');
}

function describe(file: FileFindings): string[] {
  const { path, otherNames, calls, problem, policy, advice = [] } = file;
  const counts = calls && TONES.map((tone) => `${strengthsOf(calls)[tone]} ${tone}`).join(', ');
  const details = [counts && (policy ? counts : `would get ${counts}`), problem, ...advice];
  return [
    `  ${[path, ...otherNames].join(' = ')}: ${describeState(file)}`,
    ...details.flatMap((line) => (line ? `    ${line}` : [])),
  ];
}
