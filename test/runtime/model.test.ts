import test from 'ava';
import { MapModel } from '../../src/runtime/map-model.js';
import { type LoadedModule, RuntimeModel, type Vtable } from '../../src/runtime/model.js';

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
  const helper: LoadedModule = { ...moduleAt(0x4000, []), kind: 'plain' };
  const modules = [moduleAt(0x2000, [CIRCLE, PEN], [library]), library, moduleAt(0x3000, [SQUARE], [helper]), helper];
  const process = { modules, wordAt: () => 1, resemblesVtable: () => false, isPristine: () => true };
  return { modules, model: new RuntimeModel(process, modules[0]), map: new MapModel(process) };
}

test('a vtable passes for its own classes and slots alone', (t) => {
  const { model } = setUp();
  t.is(model.verify(CIRCLE.addressPoint, ofShape), 'pass');
  t.is(model.verify(PEN.addressPoint, ofShape), 'refuse');
  t.is(model.verify(CIRCLE.addressPoint, { ...ofShape, slot: 2 }), 'refuse');
});

test("a plugin's vtables pass only while it is loaded", (t) => {
  const { modules, model } = setUp();
  t.is(model.verify(SQUARE.addressPoint, ofShape), 'pass');
  modules.length = 2;
  t.is(model.verify(SQUARE.addressPoint, ofShape), 'refuse');
});

test('a plugin holds its own record and those of its libraries', (t) => {
  const { modules, map } = setUp();
  map.start(modules[0]);
  t.deepEqual(map.recorded, modules.slice(0, 2));
  map.start(modules[2]);
  t.deepEqual(map.recorded, modules);
  map.finish(modules[2]);
  t.deepEqual(map.recorded, modules.slice(0, 2));
});
