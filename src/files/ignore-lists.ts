import { IgnoreList, type IgnoreRule } from '../rollout/ignore-list.js';
import { concerning } from './errors.js';
import { readTextFile } from './input.js';

export async function readIgnoreLists(paths: readonly string[] = []): Promise<IgnoreList> {
  const list = new IgnoreList();
  for (const path of paths) {
    const bytes = await readTextFile(path);
    await concerning(path, () => list.add(bytes, path));
  }
  return list;
}

export function warningsOfUnmatchedRules(rules: readonly IgnoreRule[]): string[] {
  return rules.map(({ origin, text }) => `${origin}: ${text} matches no virtual call`);
}
