// A function's address is taken once, and handed to a helper that calls it. By a side way it also gets into a table.
import { defineApart } from '../functions.js';
import type { Scenario } from '../scenario.js';

interface Names {
  readonly entry: string;
  readonly handle: string;
}

/** Each gives statements that bring `callback` to `ops[0]`. */
function sideWays(scenario: Scenario, { entry, handle }: Names): (() => string)[] {
  const define = (result: string, parameters: string, body: string): string =>
    defineApart(scenario, result, parameters, body);
  const record = (fields: string): string => {
    const name = scenario.newName('Carrier');
    scenario.header.push(`struct ${name} { ${fields} };`);
    return name;
  };
  const keep = 'ops[0] = callback;';
  return [
    () => keep,
    () => `if (hide(true)) ${define('void', `${entry} *ops, ${entry} callback`, keep)}(ops, callback);`,
    () => {
      const parameters = `${entry} *ops, long, long, long, long, long, ${entry} callback`;
      return `${define('void', parameters, keep)}(ops, 1, 2, 3, 4, 5, callback); note(1);`;
    },
    () => `ops[0] = ${define(entry, `${entry} callback`, 'return callback;')}(callback);`,
    () => {
      const pair = record(`long number; ${entry} callback;`);
      const make = define(pair, `long number, long, ${entry} callback`, 'return {number, callback};');
      return `ops[0] = ${make}(1, 2, callback).callback;`;
    },
    () => {
      const large = record(`long number; ${entry} callback; long more[2];`);
      const open = define('void', `${entry} *ops, ${large} from`, 'ops[0] = from.callback;');
      return `${open}(ops, {1, callback, {2, 3}}); note(2);`;
    },
    () => {
      scenario.header.push('#include <stdarg.h>');
      const body = `va_list rest; va_start(rest, ops); ops[0] = va_arg(rest, ${entry}); va_end(rest);`;
      return `${define('void', `${entry} *ops, ...`, body)}(ops, callback);`;
    },
    () => `try { ${define('void', '', 'if (hide(true)) throw 1;')}(); } catch (int) { ${keep} }`,
    () => `try { throw callback; } catch (${entry} thrown) { ops[0] = thrown; }`,
    () => `ops[0] = (${entry})~hide(~(unsigned long)callback);`,
    () => `ops[0] = ops[1] = callback;`,
    () => `hide(&${define('void', `${entry} *ops, ${entry} callback`, keep)})(ops, callback);`,
    () => `${define('void', `${handle} *handle`, 'handle->count++;')}(handle); ${keep}`,
  ];
}

export function handedCallback(scenario: Scenario): void {
  const { random } = scenario;
  const [entry, handle, callback] = ['Entry', 'Handle', 'callback'].map((stem) => scenario.newName(stem));
  scenario.header.push(
    `struct ${handle}; typedef unsigned (*${entry})(${handle} *); struct ${handle} { ${entry} *ops; unsigned count; };`,
  );
  scenario.units[scenario.unit].push(`static unsigned ${callback}(${handle} *handle) { return ++handle->count * 7; }`);
  const parameters = `${handle} *handle, ${entry} callback`;
  const steps = ['note(callback(handle));', random.pick(sideWays(scenario, { entry, handle }))()];
  const body = `${entry} *ops = handle->ops; ${(random.chance(0.5) ? steps : steps.toReversed()).join(' ')}`;
  const helper = defineApart(scenario, 'void', parameters, body);
  const relay = defineApart(scenario, 'void', parameters, `handle->count++; ${helper}(handle, callback);`);
  const use = defineApart(scenario, 'unsigned', `${handle} *handle`, 'return handle->ops[0](handle) + 1;');
  const object = scenario.create(handle);
  scenario.step(`*${object} = {new ${entry}[2], 0}; ${random.pick([helper, relay])}(${object}, ${callback});`);
  scenario.note(`${use}(hide(${object}))`);
}
