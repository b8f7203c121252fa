import { execFile, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { SETTINGS } from '@skyweir/runtime'
import { parseAllDocuments } from 'yaml'
import { ROOT, runSkyweir } from '../support/process.ts'
import { until } from '../support/until.ts'

/** As from a new shell: with nothing of the npm that is running the tests, and no settings. Vitest sets `MODE`. */
export const SHELL_ENV = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) =>
      !(name in SETTINGS) &&
      !/^(npm_(?!config_(registry|cache|userconfig))|INIT_CWD|NODE_(?!EXTRA_CA_CERTS)|VITEST|SKYWEIR_)/.test(
        name,
      ),
  ),
)

export async function run(command, args, cwd, env = {}) {
  const options = { cwd, env: { ...SHELL_ENV, ...env }, maxBuffer: 1e8 }
  const { stdout } = await promisify(execFile)(command, args, options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
  return stdout
}

/** In a group of its own, which gets Ctrl-C together as it would from a terminal. */
export function start(command, args, cwd, env) {
  const child = spawn(command, args, { cwd, env, detached: true })
  const handle = {
    pid: child.pid,
    output: '',
    exited: once(child, 'close'),
    async prints(pattern) {
      const found = () => pattern.exec(handle.output)
      await until(`it prints ${pattern}`, () => found() || child.exitCode !== null, 180_000).catch(() => {})
      if (!found()) throw new Error(`it has not printed ${pattern}:\n${handle.output}`)
      return found()
    },
    async [Symbol.asyncDispose]() {
      if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGINT')
      await handle.exited
    },
  }
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (chunk) => Object.assign(handle, { output: handle.output + chunk }))
  return handle
}

export function tool(name) {
  const path = spawnSync('sh', ['-c', `command -v ${name}`], { encoding: 'utf8' }).stdout.trim()
  if (!path) throw new Error(`These tests need ${name} on PATH. On Debian, .ci/run installs it.`)
  return path
}

/** What a clone would have, with any changes that are not committed yet. */
export async function copyCheckout(to) {
  const files = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], ROOT)
  for (const file of files.split('\0'))
    if (file && existsSync(ROOT + file)) cpSync(ROOT + file, join(to, file))
}

export const read = (path) => readFileSync(ROOT + path, 'utf8')
export const parseYaml = (text) => parseAllDocuments(text, { merge: true }).map((document) => document.toJS())
export const getJson = async (url) => (await fetch(url)).json()

/** For each check that `skyweir doctor` fails, what it found and the remedy. */
export async function doctorsFailures(env) {
  const { checks } = JSON.parse((await runSkyweir(['doctor', '--json'], env)).stdout)
  const failed = checks.filter(({ level }) => level === 'failed')
  return Object.fromEntries(failed.map(({ name, found, remedy }) => [name, `${found} ${remedy}`]))
}
