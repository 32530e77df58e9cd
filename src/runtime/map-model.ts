// Which modules the process's map must know, as hardened modules start and finish. The tests hold the emitted code to it.
import type { LoadedModule, Process } from './model.js';

export class MapModel {
  /** Each module that has a record, and the plugin that holds it; none if it is never unloaded. */
  private readonly holders = new Map<LoadedModule, LoadedModule | undefined>();
  private readonly members = new Set<LoadedModule>();

  constructor(private readonly process: Pick<Process, 'modules'>) {}

  get recorded(): LoadedModule[] {
    return [...this.holders.keys()];
  }

  /** A hardened module's init routine runs. */
  start(module: LoadedModule): void {
    const { modules } = this.process;
    if (this.members.size === 0) {
      const needed = withAllNeeds(modules[0]);
      const permanent = modules.slice(0, modules.findLastIndex((each) => needed.has(each)) + 1);
      for (const each of permanent) this.holders.set(each, undefined);
    }
    this.members.add(module);
    for (const each of withAllNeeds(module)) {
      const joinsByItself = each.kind === 'hardened' && each !== module;
      if (!this.holders.has(each) && !joinsByItself) this.holders.set(each, module);
    }
  }

  /** `dlclose` runs a hardened plugin's last finaliser. The map goes with the last module that uses it. */
  finish(module: LoadedModule): void {
    this.members.delete(module);
    for (const [each, holder] of this.holders) if (holder === module) this.holders.delete(each);
    if (!this.recorded.some(({ kind }) => kind === 'hardened')) this.holders.clear();
  }
}

function withAllNeeds(module: LoadedModule): Set<LoadedModule> {
  const found = new Set([module]);
  for (const { needs } of found) for (const needed of needs) found.add(needed);
  return found;
}
