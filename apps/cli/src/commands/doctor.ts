import { spawnSync } from 'node:child_process'
import { existsSync, statfsSync } from 'node:fs'
import { runningUrls } from '@skyweir/embedded'
import { k256Backend } from '@skyweir/protocol'
import { createLog, OperatorError, type Settings } from '@skyweir/runtime'
import { type Command, type Flags, FOUND_PROBLEMS, printable, report, usageError } from '../command.ts'
import { type Check, check } from '../doctor/check.ts'
import { checkHosts } from '../doctor/hosts.ts'
import { checkPostgres, checkReplica } from '../doctor/postgres.ts'
import { checkRedis } from '../doctor/redis.ts'
import { findInstance } from '../instance.ts'
import { VERSION } from '../version.ts'

const LOW_DISK_GB = 5
/** Postgres stops when it cannot make its next WAL file, of 16 MB. */
const FULL_DISK_GB = 0.02

export const doctor: Command = {
  summary: 'Checks versions, connections, Redis and Postgres settings and migrations, and gives each remedy.',
  help: `Usage: skyweir doctor

It starts nothing and changes nothing. It exits with 3 if a check has failed, and with 0 for warnings alone.`,
  async run(operands, flags) {
    if (operands.length > 0) throw usageError('doctor takes no arguments')
    const checks = [
      check('Skyweir', `${VERSION} on Node ${process.versions.node}`),
      check(
        'Signatures',
        `${k256Backend()} secp256k1`,
        k256Backend() === 'native',
        'warning',
        'Verifying is many times slower so. Install python3, make and g++, and run `npm rebuild secp256k1`.',
      ),
      ...(await examine(flags)),
    ]
    const ok = checks.every(({ level }) => level !== 'failed')
    const width = Math.max(...checks.map(({ name }) => name.length))
    const lines = checks.flatMap(({ name, level, found, remedy }) => [
      `${level.padEnd(8)} ${name.padEnd(width)}  ${found}`,
      ...(remedy ? [`${''.padEnd(width + 10)} → ${remedy}`] : []),
    ])
    report(flags, { ok, checks }, lines.map(printable))
    if (!ok) process.exitCode = FOUND_PROBLEMS
  },
}

async function examine(flags: Flags): Promise<Check[]> {
  const instance = await findInstance({ sandbox: 'join', forceSandbox: flags.sandbox }).catch((error) => {
    if (error instanceof OperatorError) return error
    throw error
  })
  if (instance instanceof OperatorError)
    return instance.message
      .split('\n')
      .map((problem) =>
        check('Settings', problem, false, 'failed', 'Change it in the environment or in .env.'),
      )
  const { settings, folder, given } = instance
  const log = createLog('silent')
  const running = await runningUrls(folder)
  const [databaseUrl, redisUrl] = [
    given.databaseUrl ?? running.databaseUrl,
    given.redisUrl ?? running.redisUrl,
  ]
  const embedded = (name: string) => check(name, `embedded, in ${folder}, and not running`)
  const results = await Promise.all([
    check('Settings', 'valid'),
    instance.warnings.map((warning) =>
      check('Settings', warning, false, 'warning', 'Correct it, or remove it.'),
    ),
    databaseUrl ? checkPostgres(databaseUrl, settings, log) : embedded('Postgres'),
    given.databaseUrl && settings.DATABASE_READ_URL ? checkReplica(settings.DATABASE_READ_URL, log) : [],
    redisUrl ? checkRedis(redisUrl, settings) : embedded('Redis'),
    checkHosts(settings),
    given.databaseUrl || !existsSync(folder) ? [] : checkDisk(folder),
    checkFfmpeg(settings),
  ])
  return results.flat()
}

function checkDisk(folder: string): Check {
  const { bavail, bsize } = statfsSync(folder)
  const freeGb = (bavail * bsize) / 1e9
  return check(
    'Disk',
    `${freeGb.toFixed(1)} GB free`,
    freeGb >= LOW_DISK_GB,
    freeGb < FULL_DISK_GB ? 'failed' : 'warning',
    'Free some space, set RETENTION, index less, or move DATA_DIR.',
  )
}

function checkFfmpeg({ LABELERS, HYDRATE_LABELS }: Settings): Check | Check[] {
  if (!LABELERS?.length || HYDRATE_LABELS === 'off') return []
  const isThere = !spawnSync('ffmpeg', ['-version']).error
  return check(
    'ffmpeg',
    isThere ? 'on PATH' : 'not on PATH',
    isThere,
    'warning',
    'Install it where the hydrator runs, or labelled videos get no perceptual hash.',
  )
}
