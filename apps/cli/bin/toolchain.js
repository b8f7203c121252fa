// Fetches a new enough Node and the npm dependencies. It is plain JavaScript with no dependencies of its own,
// since it runs before anything is installed, on whatever Node the machine has.
import { spawn, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { constants, homedir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

import { hostIsNewEnough, isCheckout, NODE_MAJOR, root as rootUrl } from './location.js'

const root = fileURLToPath(rootUrl)
/** An installed package may not be writable, so it uses the user's cache folder. */
const cache = isCheckout
  ? join(root, '.cache')
  : join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'skyweir')
const fetchedNode = join(cache, `node-${NODE_MAJOR}`)

const node = hostIsNewEnough ? process.execPath : join(fetchedNode, 'bin/node')
const env = {
  NODE_COMPILE_CACHE: join(cache, 'compiled'),
  ...process.env,
  SKYWEIR_CACHE: cache,
  PATH: `${dirname(node)}${delimiter}${process.env.PATH}`,
}

/**
 * Runs Node with these arguments, relays signals to it and exits as it does.
 * @param {string[]} args
 */
export async function run(args) {
  try {
    if (!existsSync(node) || (isCheckout && !isInstalled(root))) await exclusively(setUp)
  } catch (error) {
    console.error(`skyweir: ${error instanceof Error ? error.message : error}`)
    process.exit(1)
  }
  // Where Node has `execve`, this process is replaced, and no signals need relaying.
  if (hostIsNewEnough) process.execve?.(node, [node, ...args], env)
  const child = spawn(node, args, { env, stdio: 'inherit' })
  for (const signal of /** @type {const} */ (['SIGINT', 'SIGTERM', 'SIGHUP'])) {
    process.on(signal, () => child.kill(signal))
  }
  child.on('exit', (code, signal) => process.exit(signal ? 128 + constants.signals[signal] : code))
}

/**
 * Installs a folder's locked dependencies, unless they are there.
 * @param {string} folder
 */
export function install(folder) {
  if (isInstalled(folder)) return
  console.error(`Installing dependencies in ${folder}`)
  npm(folder, ['ci', '--include=dev'])
}

function setUp() {
  if (!existsSync(node)) {
    console.error(`Node ${process.versions.node} is too old: fetching Node ${NODE_MAJOR} into ${cache}`)
    rmSync(fetchedNode, { recursive: true, force: true })
    mkdirSync(dirname(node), { recursive: true })
    // The link marks the fetch complete, and keeps the build's other programs off PATH.
    symlinkSync(nodeFromCondaForge() ?? nodeFromNpm(), node)
  }
  if (isCheckout) install(root)
}

function nodeFromCondaForge() {
  const prefix = join(fetchedNode, 'build')
  const options = ['--yes', '--quiet', '--override-channels', '--channel', 'conda-forge']
  const args = ['create', ...options, '--root-prefix', join(cache, 'conda'), '--prefix', prefix]
  const { status, error } = spawnSync('micromamba', [...args, `nodejs=${NODE_MAJOR}`], {
    stdio: ['ignore', 2, 2],
  })
  if (status === 0) return join(prefix, 'bin/node')
  if (!error) console.error("Could not fetch conda-forge's Node: using npm's")
  return undefined
}

function nodeFromNpm() {
  const manifest = { dependencies: { node: `${NODE_MAJOR}` }, allowScripts: { node: true } }
  writeFileSync(join(fetchedNode, 'package.json'), JSON.stringify(manifest))
  npm(fetchedNode, ['install', '--ignore-scripts=false'])
  return join(fetchedNode, 'node_modules/node/bin/node')
}

/** @param {string} folder */
function isInstalled(folder) {
  const installed = lockedPackages(join(folder, 'node_modules/.package-lock.json'))
  return Object.entries(lockedPackages(join(folder, 'package-lock.json'))).every(
    ([path, { version, optional }]) => path === '' || optional || installed[path]?.version === version,
  )
}

/**
 * @param {string} lockfile
 * @returns {Record<string, { version?: string, optional?: boolean }>}
 */
function lockedPackages(lockfile) {
  return existsSync(lockfile) ? JSON.parse(readFileSync(lockfile, 'utf8')).packages : {}
}

/**
 * @param {string} cwd
 * @param {string[]} args
 */
function npm(cwd, args) {
  const flags = ['--prefix', cwd, '--no-audit', '--no-fund', '--loglevel=error']
  // npm's report goes to stderr, so that stdout holds the command's output alone.
  const { status, error } = spawnSync('npm', [...args, ...flags], { cwd, env, stdio: ['ignore', 2, 2] })
  if (status !== 0) throw new Error(`npm ${args[0]} failed in ${cwd}${error ? `: ${error.message}` : ''}`)
}

/**
 * Several roles may be started at once in a fresh checkout: one installs while the others wait.
 * @param {() => void} work
 */
async function exclusively(work) {
  const lock = join(cache, 'install.pid')
  mkdirSync(cache, { recursive: true })
  for (;;) {
    try {
      writeFileSync(lock, `${process.pid}`, { flag: 'wx' })
      break
    } catch (error) {
      if (/** @type {NodeJS.ErrnoException} */ (error).code !== 'EEXIST') throw error
    }
    await sleep(250)
    try {
      process.kill(Number.parseInt(readFileSync(lock, 'utf8'), 10), 0)
    } catch (error) {
      if (/** @type {NodeJS.ErrnoException} */ (error).code !== 'ENOENT') rmSync(lock, { force: true })
    }
  }
  try {
    work()
  } finally {
    rmSync(lock, { force: true })
  }
}
