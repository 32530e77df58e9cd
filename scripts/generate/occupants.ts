// Two things that one `void *` can hold in turn, and that the same instructions call.
import { type Method, upcast } from './hierarchy.js';
import { classReceiver, type Receiver, tableReceiver } from './receivers.js';
import type { Scenario } from './scenario.js';
import type { Expression } from './values.js';

export interface Occupant {
  /** A `void *` to one. */
  readonly address: string;
  /** Set if its bytes may be copied. */
  readonly size?: string;
  readonly call: (pointer: string) => Expression;
}

/** An object whose constructor is in plain sight, what takes its place, and the method that both are called by. */
export function occupants(scenario: Scenario): [visible: Occupant, hidden: Occupant, Method] {
  const { random, hierarchy } = scenario;
  const base = scenario.anyClass();
  const actual = scenario.concreteClass(base);
  const other = random.chance(0.7) ? tableReceiver(scenario) : classReceiver(scenario, scenario.anyClass());
  const method = random.pick(
    hierarchy.methods.filter((each) => base.methods.includes(each) && other.methods.includes(each)),
  );
  const occupant = (receiver: Receiver, pointer: string): Occupant => ({
    address: `(void *)${pointer}`,
    ...(receiver.isPlain && { size: `sizeof(${receiver.name})` }),
    call: (untyped) => receiver.call(`((${receiver.name} *)${untyped})`, method),
  });
  const made = upcast(random, `(new ${actual.name})`, actual, base);
  return [occupant(classReceiver(scenario, base), made), occupant(other, `hide(${other.instance()})`), method];
}
