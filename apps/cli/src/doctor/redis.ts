import type { Settings } from '@skyweir/runtime'
import { promptly } from '@skyweir/runtime'
import { connectRedis, OLDEST_REDIS, pingForWrites } from '@skyweir/runtime/redis'
import { type Check, check, failure } from './check.ts'

/** Reads Redis's settings with INFO, since a hosted Redis often refuses CONFIG. */
export async function checkRedis(url: string, { STREAM_MAX_MB }: Settings): Promise<Check[]> {
  const redis = connectRedis(url)
  using _ = { [Symbol.dispose]: () => redis.disconnect() }
  const refusal = new Promise<never>((_, reject) => redis.once('error', reject))
  const info = await promptly(Promise.race([refusal, redis.info()])).catch((error: Error) => error)
  if (info instanceof Error)
    return [
      failure(
        'Redis',
        info,
        'Check REDIS_URL, which starts with rediss:// for TLS alone, and that the server is running.',
      ),
    ]
  const field = (name: string) => new RegExp(`^${name}:(.*)`, 'm').exec(info)?.[1] ?? 'unknown'
  const [version, policy, limitMb] = [
    field('redis_version'),
    field('maxmemory_policy'),
    Number(field('maxmemory')) / 1e6,
  ]
  const hasLog = field('aof_enabled') === '1'
  return [
    check(
      'Redis',
      version,
      Number.parseInt(version, 10) >= OLDEST_REDIS,
      'failed',
      `Upgrade to ${OLDEST_REDIS} or later.`,
    ),
    check(
      'Redis mode',
      field('cluster_enabled') === '1' ? 'cluster' : field('role'),
      field('cluster_enabled') !== '1' && field('role') === 'master',
      'failed',
      'Point REDIS_URL at one primary. Cluster mode is not supported.',
    ),
    await promptly(pingForWrites(redis)).then(
      () => check('Redis writes', 'allowed'),
      (error) =>
        failure('Redis writes', error, `Skyweir needs Redis ${OLDEST_REDIS} or later, with scripts allowed.`),
    ),
    check(
      'Redis eviction',
      policy,
      policy === 'noeviction',
      'failed',
      'Set maxmemory-policy to noeviction, or it may drop the stream, a lease or a budget.',
    ),
    check(
      'Redis persistence',
      hasLog ? 'append-only file' : 'no append-only file',
      hasLog,
      'warning',
      "Set appendonly to yes. Without it a restart means reading again from the checkpoint, and other readers' entries are lost.",
    ),
    check(
      'Redis memory',
      limitMb > 0 ? `${Math.round(limitMb)} MB at most` : 'no limit',
      !(limitMb > 0 && limitMb < 2 * STREAM_MAX_MB),
      'warning',
      `Raise maxmemory to twice STREAM_MAX_MB (${2 * STREAM_MAX_MB} MB), or lower that.`,
    ),
  ]
}
