import test from 'ava';
import { ALL_VTABLES, type LoadedModule, RuntimeModel, SealedError, type Vtable } from '../../src/runtime/model.js';

const vtable = (addressPoint: number, ...classes: string[]): Vtable => ({
  addressPoint,
  classes,
  slotCount: 2,
  apparentSlotCount: 2,
});

function moduleAt(start: number, vtables: Vtable[], needs: LoadedModule[] = []): LoadedModule {
  const regions = [{ kind: 'constant' as const, start, end: start + 0x1000 }];
  return {
    kind: 'hardened',
    regions,
    vtables,
    needs,
    functionTables: [],
    linkage: [],
    procedures: [],
    importedCallbacks: [],
    constantImports: [],
  };
}

const [SHAPE, CIRCLE, SQUARE, PEN] = [
  vtable(0x1010, 'Shape'),
  vtable(0x2010, 'Circle', 'Shape'),
  vtable(0x3010, 'Square', 'Shape'),
  vtable(0x2030, 'Pen'),
];
const ofShape = { strength: 'class', classes: ['Shape'], slot: 1 } as const;

function setUp() {
  const library = moduleAt(0x1000, [SHAPE]);
  const modules = [moduleAt(0x2000, [CIRCLE, PEN], [library]), library, moduleAt(0x3000, [SQUARE])];
  return { modules, model: new RuntimeModel({ modules, wordAt: () => 1, resemblesVtable: () => false }, modules[0]) };
}

test('a registered pair passes for its own set and slots alone', (t) => {
  const { model } = setUp();
  t.is(model.verify(0x9010, ofShape), 'refuse');
  model.registerPair('Shape', vtable(0x9010, 'Shape'));
  t.is(model.verify(0x9010, ofShape), 'pass');
  t.is(model.verify(0x9010, { ...ofShape, classes: ['Pen'] }), 'refuse');
  t.is(model.verify(0x9010, { ...ofShape, slot: 2 }), 'refuse');
});

test('sealed sets cannot be written until they are opened again', (t) => {
  const { model } = setUp();
  model.changePermission('read-only');
  t.throws(() => model.registerPair('Shape', PEN), { instanceOf: SealedError });
  t.throws(() => model.registerSet(ALL_VTABLES, [PEN]), { instanceOf: SealedError });
  t.is(model.verify(PEN.addressPoint, ofShape), 'refuse');
  model.changePermission('read-write');
  model.registerSet('Shape', [SHAPE, CIRCLE, SHAPE]);
  t.deepEqual(model.membersOf('Shape'), [SHAPE, CIRCLE]);
});

test("start-up seals the sets, and a plugin's vtables pass only while it is loaded", (t) => {
  const { modules, model } = setUp();
  model.initialise();
  t.throws(() => model.registerPair('Shape', SQUARE), { instanceOf: SealedError });
  t.deepEqual(model.membersOf('Shape'), [CIRCLE, SHAPE]);
  t.is(model.verify(SQUARE.addressPoint, ofShape), 'pass');
  modules.pop();
  t.is(model.verify(SQUARE.addressPoint, ofShape), 'refuse');
});
