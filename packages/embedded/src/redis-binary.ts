import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describeError, type Log, OperatorError } from '@skyweir/runtime'
import { OLDEST_REDIS } from '@skyweir/runtime/redis'
import { CACHE } from './cache.ts'

const UNPACKED = join(CACHE, 'redis')

export interface Binary {
  command: string
  env: NodeJS.ProcessEnv
}

/** Finds Redis or Valkey on PATH, or else gets Redis with apt or Homebrew. */
export function findRedis(log: Log): Binary {
  const found = candidates().find(isUsable)
  if (found) return found
  let failure = ''
  try {
    if (exists('apt-get')) unpackDebianPackages(log)
    else if (exists('brew')) {
      log.info('installing Redis with Homebrew')
      execFileSync('brew', ['install', 'redis'], { stdio: 'pipe' })
    }
  } catch (error) {
    failure = ` (fetching it failed: ${describeError(error).trim().split('\n').at(-1)})`
  }
  const fetched = candidates().find(isUsable)
  if (fetched) return fetched
  throw new OperatorError(
    `Install Redis ${OLDEST_REDIS} or later so that redis-server is on PATH, or set REDIS_URL${failure}.`,
  )
}

function candidates(): Binary[] {
  const onPath = ['redis-server', 'valkey-server'].map((command) => ({ command, env: process.env }))
  const libraries = ['usr/lib', 'lib']
    .map((folder) => join(UNPACKED, folder))
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
  const env = { ...process.env, LD_LIBRARY_PATH: libraries.join(':') }
  return [...onPath, { command: join(UNPACKED, 'usr/bin/redis-server'), env }]
}

function isUsable({ command, env }: Binary): boolean {
  const { stdout } = spawnSync(command, ['--version'], { env, encoding: 'utf8' })
  return Number(/\bv=(\d+)/.exec(stdout ?? '')?.[1]) >= OLDEST_REDIS
}

function exists(command: string): boolean {
  return !spawnSync(command, ['--version']).error
}

/**
 * Downloads and unpacks Debian's packages into the cache. apt uses private package lists and installs
 * nothing, so it needs no root.
 */
function unpackDebianPackages(log: Log): void {
  log.info({ into: UNPACKED }, 'fetching Redis with apt')
  mkdirSync(CACHE, { recursive: true })
  const work = mkdtempSync(join(CACHE, 'apt-'))
  try {
    for (const folder of ['lists/partial', 'archives/partial'])
      mkdirSync(join(work, folder), { recursive: true })
    const config = join(work, 'apt.conf')
    const hooks = ['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success'].map(
      (hook) => `#clear APT::Update::${hook};`,
    )
    writeFileSync(config, hooks.join('\n'))
    const flags = [
      '-c',
      config,
      '-o',
      `Dir::State::Lists=${work}/lists`,
      '-o',
      `Dir::Cache=${work}`,
      '-o',
      'Debug::NoLocking=1',
    ]
    const run = (command: string, args: string[]) =>
      execFileSync(command, args, {
        cwd: work,
        encoding: 'utf8',
        stdio: 'pipe',
        env: { ...process.env, LC_ALL: 'C' },
      })

    run('apt-get', [...flags, 'update'])
    const plan = run('apt-get', [
      ...flags,
      'install',
      '--simulate',
      '--no-install-recommends',
      'redis-server',
    ])
    const packages = plan.matchAll(/^Inst (\S+)/gm).map((match) => match[1] ?? '')
    run('apt-get', [...flags, 'download', ...new Set(['redis-server', 'redis-tools', ...packages])])
    for (const file of readdirSync(work).filter((name) => name.endsWith('.deb')))
      run('dpkg-deb', ['-x', file, 'root'])
    // Another process may have got there first.
    if (!existsSync(UNPACKED)) renameSync(join(work, 'root'), UNPACKED)
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
}
