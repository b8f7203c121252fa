// Builds dist/, which the package and the image run, since Node strips no types under node_modules. dist/ has
// the checkout's layout, so a module still finds the files beside it, such as Lua scripts.
import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { root } from './location.js'
import { install } from './toolchain.js'

process.chdir(fileURLToPath(root))
// npm also runs this when a checkout installs its own dependencies, and that needs no build.
const { npm_command: command = '', npm_config_local_prefix: project = '' } = process.env
if (['ci', 'install'].includes(command) && resolve(project) === process.cwd()) process.exit(0)
install(process.cwd())

const workspaces = ['apps', 'packages']
  .flatMap((group) => readdirSync(group).map((name) => join(group, name)))
  .map((folder) => ({ folder, ...JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) }))

rmSync('dist', { recursive: true, force: true })
mkdirSync('dist')
compile(workspaces, {})
compile(withDependencies('@skyweir/client'), { declaration: true, emitDeclarationOnly: true })
for (const folder of [...workspaces.map(({ folder }) => folder), 'migrations'])
  cpSync(folder, join('dist', folder), {
    recursive: true,
    filter: (path) => !/(\.ts|tsconfig\.json|\/bin|\/node_modules)$/.test(path),
  })
linkWorkspaces()

/**
 * @param {{ folder: string }[]} chosen
 * @param {object} more
 */
function compile(chosen, more) {
  const emit = {
    target: 'esnext',
    noEmit: false,
    noCheck: true,
    rewriteRelativeImportExtensions: true,
    rootDir: '..',
    outDir: '.',
  }
  const include = chosen.map(({ folder }) => `../${folder}/src`)
  const config = {
    extends: '../tsconfig.json',
    compilerOptions: { ...emit, ...more },
    include,
    exclude: ['../**/*.test.ts'],
  }
  writeFileSync('dist/tsconfig.json', JSON.stringify(config))
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'dist'], {
    stdio: ['ignore', 2, 2],
  })
  rmSync('dist/tsconfig.json')
}

/** @param {string} first */
function withDependencies(first) {
  const found = new Set(workspaces.filter(({ name }) => name === first))
  for (const { dependencies } of found)
    for (const other of workspaces) if (other.name in dependencies) found.add(other)
  return [...found]
}

/** Rewrites each `@skyweir/…` import in dist/ as a relative path. */
function linkWorkspaces() {
  const entries = new Map()
  for (const { folder, name, exports = {} } of workspaces) {
    for (const [subpath, file] of Object.entries(typeof exports === 'string' ? { '.': exports } : exports))
      entries.set(join(name, subpath), join('dist', folder, file.replace(/\.ts$/, '.js')))
  }
  for (const name of readdirSync('dist', { recursive: true, encoding: 'utf8' })) {
    const file = join('dist', name)
    if (!/\.(js|ts)$/.test(file) || !statSync(file).isFile()) continue
    const text = readFileSync(file, 'utf8').replace(
      /(?<=(?:from |import\()['"])@skyweir\/[\w/-]+/g,
      (specifier) => {
        if (!entries.has(specifier))
          throw new Error(`${file} imports ${specifier}, which no workspace exports`)
        return `./${relative(dirname(file), entries.get(specifier))}`
      },
    )
    writeFileSync(file, text)
  }
}
