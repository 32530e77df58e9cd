// An allocator hands out the same block again, for an object of another class or for a C handle.
import { defineApart, defineFunction } from '../functions.js';
import { ancestorsOf, upcast, virtualCall } from '../hierarchy.js';
import { anyCall, tableReceiver } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** Something that can be built in a block. */
interface Tenant {
  readonly type: string;
  readonly isHandle?: boolean;
  /** A placement `new` expression. */
  readonly build: (block: string) => string;
  /** A statement that makes a call on it. */
  readonly use: (pointer: string) => string;
  readonly destroy: (pointer: string) => string;
}

interface Pool {
  /** Statements that the function which uses the pool starts with. */
  readonly setUp: string;
  readonly allocate: string;
  readonly release: (block: string) => string;
}

function objectTenant(scenario: Scenario): Tenant {
  const { random } = scenario;
  const type = scenario.concreteClass();
  return {
    type: type.name,
    build: (block) => `new (${block}) ${type.name}`,
    use(pointer) {
      const base = random.pick(ancestorsOf(type));
      const converted = upcast(random, pointer, type, base);
      const receiver = random.chance(0.4) ? `hide(${converted})` : converted;
      return `note(${asNumber(virtualCall(receiver, random.pick(base.methods)))});`;
    },
    destroy: (pointer) => `${pointer}->~C${type.id}();`,
  };
}

function handleTenant(scenario: Scenario): Tenant {
  const handle = tableReceiver(scenario);
  const model = scenario.newName('model');
  scenario.header.push(`inline ${handle.name} *${model};`);
  scenario.step(`${model} = ${handle.instance()};`);
  return {
    type: handle.name,
    isHandle: true,
    build: (block) => `new (${block}) ${handle.name}(*${model})`,
    use: (pointer) => `note(${asNumber(anyCall(scenario, handle, pointer))});`,
    destroy: () => '',
  };
}

function anyTenant(scenario: Scenario): Tenant {
  return scenario.random.chance(0.4) ? handleTenant(scenario) : objectTenant(scenario);
}

/** A type with room for any of the tenants. */
function defineBlock(scenario: Scenario, tenants: readonly Tenant[]): string {
  const name = scenario.newName('Block');
  const size = tenants.map(({ type }) => `sizeof(${type})`).join(' + ');
  scenario.header.push(`struct ${name} { alignas(16) unsigned char bytes[${size}]; };`);
  return name;
}

/** A function that may be inlined, or may be in the other translation unit. */
function defineHelper(scenario: Scenario, result: string, parameters: string, body: string): string {
  if (scenario.random.chance(0.5)) return defineApart(scenario, result, parameters, body);
  const name = scenario.newName('helper');
  scenario.header.push(`${scenario.random.pick(['static', ''])} inline ${result} ${name}(${parameters}) { ${body} }`);
  return name;
}

function freeList(scenario: Scenario, block: string): Pool {
  const head = scenario.newName('free_list');
  scenario.header.push(`inline void *${head};`);
  const pop = `void *block = ${head}; if (!block) return operator new(sizeof(${block}));
  ${head} = *std::launder((void **)block); return block;`;
  const push = defineHelper(scenario, 'void', 'void *block', `new (block) void *(${head}); ${head} = block;`);
  return {
    setUp: '',
    allocate: `${defineHelper(scenario, 'void *', '', pop)}()`,
    release: (used) => `${push}(${used});`,
  };
}

function bumpArena(scenario: Scenario, block: string, holdsHandle: boolean): Pool {
  const arena = scenario.newName('Arena');
  const storage = scenario.random.pick(['local', 'static', 'new'] as const);
  const fields = [`${block} blocks[3];`, 'unsigned used = 0;'];
  // To put a table that is built at run time over the first word that `new` gave is the attack itself.
  if (storage === 'new' && holdsHandle) fields.reverse();
  scenario.header.push(`struct ${arena} { ${fields.join(' ')} };`);
  const bump = defineHelper(scenario, 'void *', `${arena} *arena`, 'return arena->blocks[arena->used++].bytes;');
  const reset = defineHelper(scenario, 'void', `${arena} *arena`, 'arena->used = 0;');
  const setUp = {
    local: `${arena} local, *arena = &local;`,
    static: `static ${arena} kept; ${arena} *arena = &kept;`,
    new: `${arena} *arena = new ${arena};`,
  }[storage];
  return { setUp, allocate: `${bump}(arena)`, release: () => `${reset}(arena);` };
}

function stackBuffer({ random }: Scenario, block: string): Pool {
  return {
    setUp: `${block} buffer;`,
    allocate: random.pick(['buffer.bytes', 'hide(buffer.bytes)']),
    release: () => '',
  };
}

function poolFor(scenario: Scenario, tenants: readonly Tenant[]): Pool {
  const holdsHandle = tenants.some(({ isHandle }) => isHandle);
  const define = scenario.random.pick([freeList, freeList, bumpArena, stackBuffer]);
  return define(scenario, defineBlock(scenario, tenants), holdsHandle);
}

/** An expression that builds the tenant in `block`, inline or by a call, and gives a pointer to it. */
function construct(scenario: Scenario, tenant: Tenant, tenants: readonly Tenant[]): string {
  const { random } = scenario;
  const laundered = (call: string): string => `(${call}, std::launder((${tenant.type} *)block))`;
  const constructorOf = ({ build }: Tenant): string =>
    defineHelper(scenario, 'void', 'void *block', `${build('block')};`);
  return random.pick([
    () => tenant.build('block'),
    () => `${defineHelper(scenario, `${tenant.type} *`, 'void *block', `return ${tenant.build('block')};`)}(block)`,
    () => laundered(`${constructorOf(tenant)}(block)`),
    () => {
      const table = scenario.newName('constructors');
      const entries = tenants.map(constructorOf).join(', ');
      scenario.header.push(`static void (*${random.pick(['', 'const '])}${table}[])(void *) = {${entries}};`);
      return laundered(`${table}[${scenario.number(tenants.indexOf(tenant))}](block)`);
    },
  ])();
}

/** Each tenant is released before the next is allocated. */
export function reusedBlock(scenario: Scenario): void {
  const { random } = scenario;
  const tenants = [objectTenant(scenario), ...random.several(1, 2, () => anyTenant(scenario))];
  const pool = poolFor(scenario, tenants);
  const lives = tenants.map(
    (tenant, index) =>
      `${random.pick(['', '', `if (round == ${index % 2}) `])}{ void *block = ${pool.allocate};
  auto *tenant = ${construct(scenario, tenant, tenants)}; ${tenant.use('tenant')} ${tenant.destroy('tenant')} ${pool.release('block')} }`,
  );
  const run = defineFunction(
    scenario,
    ['unsigned rounds'],
    (give) => `${pool.setUp} for (unsigned round = 0; round < rounds; round++) { ${lives.join('\n  ')} } ${give('0u')}`,
  );
  scenario.note(run(scenario.number(2)));
}

/** The block is never released, so the function has the same address in hand all along. */
export function rebuiltInPlace(scenario: Scenario): void {
  const { random } = scenario;
  const tenants = [objectTenant(scenario), ...random.several(1, 2, () => anyTenant(scenario))];
  const pool = poolFor(scenario, tenants);
  const lives = tenants.map(
    (tenant) =>
      `{ auto *tenant = ${construct(scenario, tenant, tenants)}; ${tenant.use('tenant')} ${tenant.destroy('tenant')} }`,
  );
  const run = defineFunction(
    scenario,
    [],
    (give) => `${pool.setUp} void *block = ${pool.allocate}; ${lives.join('\n  ')} ${give('0u')}`,
  );
  scenario.note(run());
}

/** A virtual method ends its own object's life, and builds something unrelated in its place. */
export function rebuiltByOwnMethod(scenario: Scenario): void {
  const { random } = scenario;
  const successor = anyTenant(scenario);
  const type = scenario.newName('Larva');
  const base = random.chance(0.5) ? ` : ${scenario.concreteClass().name}` : '';
  const rebuild = `void *block = this; this->~${type}(); return ${construct(scenario, successor, [successor])};`;
  scenario.header.push(
    `struct ${type}${base} { virtual unsigned age() { return 3; } ${random.pick(['', 'NOINLINE '])}virtual ${successor.type} *change() { ${rebuild} } };`,
  );
  const larva: Tenant = {
    type,
    build: (block) => `new (${block}) ${type}`,
    use: (pointer) => `note(${pointer}->age());`,
    destroy: (pointer) => `${pointer}->~${type}();`,
  };
  const pool = poolFor(scenario, [larva, successor]);
  const change = `${random.pick(['larva', 'hide(larva)'])}->change()`;
  const changed = random.pick([change, `(${change}, std::launder((${successor.type} *)block))`]);
  const run = defineFunction(
    scenario,
    [],
    (give) =>
      `${pool.setUp} void *block = ${pool.allocate}; auto *larva = ${construct(scenario, larva, [larva, successor])}; ${larva.use('larva')}
  auto *adult = ${changed}; ${successor.use('adult')} ${successor.destroy('adult')} ${pool.release('block')} ${give('0u')}`,
  );
  scenario.note(run());
}
