cc = meson.get_compiler('c')
cython = find_program('cython')
openmp = dependency('openmp', required: get_option('openmp'))
libm = cc.find_library('m', required: false)
msvc = cc.get_argument_syntax() == 'msvc'

# The compiler may not fuse a multiply with an add on its own: that would give
# different bits on different instruction sets.
c_args = msvc ? ['/fp:precise'] : ['-ffp-contract=off', '-fno-math-errno']

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': msvc ? ['/arch:AVX2'] : ['-mavx2', '-mfma'],
    'avx512': msvc ? ['/arch:AVX512'] : ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
  }
endif

checked = get_option('boundscheck') ? 'True' : 'False'
cythonize = [
  cython, '-3', '-I', meson.current_build_dir(),
  '-X', f'boundscheck=@checked@,initializedcheck=@checked@',
  '-X', 'wraparound=False,cdivision=True,auto_pickle=False',
]

# Cython finds declarations by their installed name, so they are laid out that way.
declarations = custom_target(
  output: 'erpfast',
  input: ['runtime.pxd', 'simd.pxd', 'network.pxd'],
  command: [py, files('stage_declarations.py'), '@OUTPUT@', '@INPUT@'],
)

networks = custom_target(
  output: 'networks.h',
  input: 'write_networks.py',
  command: [py, '@INPUT@', '@OUTPUT@'],
)

# Module name: [source, extra C arguments]. Each is built once per instruction set.
kernels = {
  'order': ['order', []],
  'order32': ['order', ['-DERPFAST_FLOAT32']],
}

# One copy of Cython's memoryview code serves every kernel, which halves the build time.
support = custom_target(
  output: '_cyutility.c',
  command: [cython, '-3', '--generate-shared', '@OUTPUT@'],
)
cythonize += ['--shared', 'erpfast._kernels._cyutility']

translated = {}
foreach source : ['runtime', 'order']
  translated += {
    source: custom_target(
      output: source + '.c',
      input: source + '.pyx',
      depends: declarations,
      command: [cythonize, '--module-name', 'erpfast._kernels.' + source, '@INPUT@', '-o', '@OUTPUT@'],
    ),
  }
  py.install_sources(source + '.pyi', subdir: 'erpfast/_kernels')
endforeach

common = {'limited_api': '3.11', 'install': true, 'subdir': 'erpfast/_kernels'}
py.extension_module('_cyutility', support, kwargs: common)
py.extension_module('runtime', translated['runtime'], dependencies: [openmp, libm], kwargs: common)
foreach name, kernel : kernels
  source = kernel[0]
  foreach instruction_set, flags : instruction_sets
    module = f'@name@_@instruction_set@'
    py.extension_module(
      module,
      [translated[source], networks],
      c_args: [c_args, flags, kernel[1], f'-DPyInit_@source@=PyInit_@module@'],
      dependencies: libm,
      kwargs: common,
    )
  endforeach
endforeach

py.install_sources('__init__.py', subdir: 'erpfast/_kernels')
