import { CLANG, classOf, compile, load, symbolsOf, testWith } from './programs.js';

const LIBRARY_CLASSES = {
  output: 'So',
  duplex: 'Sd',
  wide: 'St13basic_istreamIwSt11char_traitsIwEE',
  buffer: 'St15basic_streambufIcSt11char_traitsIcEE',
  _Z4textB5cxx11: 'NSt7__cxx1119basic_ostringstreamIcSt11char_traitsIcESaIcEEE',
  input: 'St14basic_ifstreamIcSt11char_traitsIcEE',
  exception: 'St9exception',
};

for (const compiler of ['g++', CLANG]) {
  testWith(compiler)(`names classes as ${compiler} names their typeinfo`, (t) => {
    const { info, path, warnings } = load(compile(compiler, '-g', ['names.cc']));
    const typeinfoNames = [...symbolsOf(path).keys()]
      .filter((name) => name.startsWith('_ZTS'))
      .map((name) => name.slice(4));
    const classes = [...info.classes()].filter(({ name }) => !/^(std|__gnu_cxx)::/.test(name));
    t.is(typeinfoNames.length, 13);
    t.deepEqual(classes.map(({ mangledName }) => mangledName).sort(), typeinfoNames.sort());
    t.deepEqual(
      classes
        .filter(({ isLocal }) => isLocal)
        .map(({ mangledName }) => mangledName)
        .sort(),
      typeinfoNames.filter((name) => /^Z|_GLOBAL__N/.test(name)),
    );
    t.true(classes.find(({ name }) => name === 'Tagged')?.isMangledNameExact);
    for (const [variable, mangledName] of Object.entries(LIBRARY_CLASSES)) {
      t.like(classOf(info.globalNamed(variable)), { mangledName, isDefined: false });
    }
    t.deepEqual(warnings, []);
  });
}
