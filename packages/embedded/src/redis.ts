import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Log } from '@skyweir/runtime'
import { type Running, startServer, stopServer } from './process.ts'
import { findRedis } from './redis-binary.ts'

export function redisUrl({ port }: Running, password: string): string {
  return `redis://:${password}@127.0.0.1:${port}`
}

/** Starts Redis with its append-only file in `folder/redis`. */
export function startRedis(folder: string, port: number, password: string, log: Log): Promise<Running> {
  const { command, env } = findRedis(log)
  const home = join(folder, 'redis')
  mkdirSync(home, { recursive: true, mode: 0o700 })
  // The password goes in a file, since any user can read a command line.
  const config = [
    'bind 127.0.0.1',
    `port ${port}`,
    `requirepass ${password}`,
    'appendonly yes',
    'save ""',
    // Frames are mostly hashes, which do not compress, and they are trimmed within seconds. Rewriting the
    // append-only file at the default of 64 MB would spend much of a core on saving them.
    'rdbcompression no',
    'auto-aof-rewrite-min-size 512mb',
    'maxmemory-policy noeviction',
  ]
  writeFileSync(join(home, 'redis.conf'), `${config.join('\n')}\n`, { mode: 0o600 })
  const logFile = join(folder, 'redis.log')
  return startServer({ name: 'Redis', command, args: ['redis.conf'], port, logFile }, { cwd: home, env })
}

export function stopRedis(server: Running): Promise<void> {
  return stopServer(server, 'SIGTERM')
}
