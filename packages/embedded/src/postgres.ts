import { type SpawnOptions, spawnSync } from 'node:child_process'
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir, totalmem } from 'node:os'
import { join } from 'node:path'
import { type Log, OperatorError } from '@skyweir/runtime'
import { findPostgres } from './postgres-binary.ts'
import { type Running, startServer, stopServer } from './process.ts'

const USER = 'skyweir'

export interface RunningPostgres extends Running {
  /** A temporary copy of the binaries, to be removed when the server stops. */
  copy?: string
}

export function postgresUrl({ port }: Running, password: string): string {
  return `postgres://${USER}:${password}@127.0.0.1:${port}/postgres`
}

/** Starts Postgres with its files in `folder/postgres`, creating them the first time. */
export async function startPostgres(
  folder: string,
  port: number,
  password: string,
  log: Log,
): Promise<RunningPostgres> {
  const home = join(folder, 'postgres')
  mkdirSync(home, { recursive: true, mode: 0o700 })
  const account = unprivilegedAccount()
  if (account) chownSync(home, account.uid, account.gid)
  const options = { ...account, cwd: home, env: { ...process.env, LC_ALL: 'C' } }
  const canReach = (path: string) =>
    !account || spawnSync('test', ['-x', path], { ...account, cwd: '/' }).status === 0

  // Under a folder that only root may enter, such as /root, the unprivileged account can reach neither the
  // binaries nor the data by path. So the binaries are copied, and the data is reached as its working
  // directory.
  const { bin, copy } = findPostgres(canReach, log)
  const data = canReach(home) ? home : '/proc/self/cwd'
  try {
    if (!existsSync(join(home, 'PG_VERSION'))) initialise(bin, data, password, options)
    const settings = {
      listen_addresses: '127.0.0.1',
      unix_socket_directories: '',
      shared_buffers: `${Math.min(Math.round(totalmem() / 6 / 2 ** 20), 4096)}MB`,
      // Checkpoints are rare, because writes touch pages all over the indexes and each is logged whole after
      // a checkpoint.
      max_wal_size: '8GB',
      checkpoint_timeout: '15min',
      // At its default pace a vacuum takes half a core, which a small machine cannot spare from a peak.
      autovacuum_vacuum_cost_delay: '20ms',
      random_page_cost: 1.1,
      jit: 'off',
    }
    const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`])
    const args = ['-D', data, '-p', String(port), ...flags]
    const logFile = join(folder, 'postgres.log')
    return {
      ...(await startServer(
        { name: 'Postgres', command: join(bin, 'postgres'), args, port, logFile },
        options,
      )),
      copy,
    }
  } catch (error) {
    if (copy) rmSync(copy, { recursive: true, force: true })
    throw error
  }
}

export async function stopPostgres(server: RunningPostgres): Promise<void> {
  // To Postgres, SIGINT means: end the sessions, write a checkpoint, and exit.
  await stopServer(server, 'SIGINT')
  if (server.copy) rmSync(server.copy, { recursive: true, force: true })
}

/** The pid and port of the server whose files are in `folder/postgres`, from its `postmaster.pid`. */
export function runningIn(folder: string): Running | undefined {
  const note = join(folder, 'postgres', 'postmaster.pid')
  const [pid, , , port] = existsSync(note) ? readFileSync(note, 'utf8').split('\n').map(Number) : []
  return pid && port ? { pid, port } : undefined
}

/** Postgres refuses to run as root, so root runs it as the existing user `postgres`, or else `nobody`. */
function unprivilegedAccount(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined
  const id = (flag: string, name: string) =>
    Number.parseInt(spawnSync('id', [flag, name], { encoding: 'utf8' }).stdout, 10)
  const name = id('-u', 'postgres') ? 'postgres' : 'nobody'
  return { uid: id('-u', name) || 65_534, gid: id('-g', name) || 65_534 }
}

function initialise(bin: string, data: string, password: string, options: SpawnOptions): void {
  const secret = mkdtempSync(join(tmpdir(), 'skyweir-initdb-'))
  try {
    const file = join(secret, 'password')
    writeFileSync(file, password, { mode: 0o600 })
    if (options.uid !== undefined) chownSync(file, options.uid, options.gid ?? 0)
    chmodSync(secret, 0o711)
    const args = [
      '-D',
      data,
      '-U',
      USER,
      '--pwfile',
      file,
      '--auth=scram-sha-256',
      '--encoding=UTF8',
      '--locale=C',
    ]
    const { status, stderr, error } = spawnSync(join(bin, 'initdb'), args, { ...options, encoding: 'utf8' })
    if (status !== 0)
      throw new OperatorError(`Could not create the embedded database: ${error?.message ?? stderr}`)
  } finally {
    rmSync(secret, { recursive: true, force: true })
  }
}
