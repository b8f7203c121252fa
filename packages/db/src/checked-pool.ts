import { causeOf, certificateRemedy, errorCode, withRemedy } from '@skyweir/runtime'
import pg from 'pg'
import { PoolerCheck } from './pooler.ts'

const DISK_CHECK_MS = 5000
/** Makes Postgres write about 70 kB to a temporary file. That fails on a full disk, where a plain read would not. */
const SPILL = "set local work_mem = '64kB'; select count(*) from generate_series(1, 5000)"
export const DISK_FULL = '53100'

/** A pool that refuses a pooler which shares sessions, and whose failures to connect carry their remedies. */
export class CheckedPool extends pg.Pool {
  readonly pooler: PoolerCheck
  private readonly setting: string
  private disk: { at: number; checked: Promise<void> } | undefined

  /** `setting` names the setting that gave the URL, such as `DATABASE_URL`, for messages. */
  constructor(config: pg.PoolConfig, setting: string) {
    const pooler = new PoolerCheck(config, setting)
    super({ ...config, onConnect: (client) => pooler.admit(client) })
    this.pooler = pooler
    this.setting = setting
  }

  /** Takes no callback. `Pool.query` passes one, and so must not be used on this pool. */
  override async connect(): Promise<pg.PoolClient> {
    try {
      return await super.connect()
    } catch (error) {
      throw withRemedy(error, connectionRemedy(error, this.setting))
    }
  }

  /** A pooler's mode can be changed under connections that are already open. */
  async recheckPooler(): Promise<void> {
    if (this.pooler.isPooled) await this.borrow((client) => this.pooler.assertOwnSession(client))
  }

  /** Throws if Postgres's disk is full. An answer is reused for a few seconds. */
  checkDisk(): Promise<void> {
    if (!this.disk || performance.now() - this.disk.at > DISK_CHECK_MS) {
      const checked = this.borrow((client) => client.query(SPILL)).catch((error) => {
        if (errorCode(error) === DISK_FULL) throw error
      })
      this.disk = { at: performance.now(), checked }
    }
    return this.disk.checked
  }

  private async borrow(work: (client: pg.PoolClient) => Promise<unknown>): Promise<void> {
    const client = await this.connect()
    await work(client).finally(() => client.release())
  }
}

function connectionRemedy(error: unknown, setting: string): string {
  const [code, cause] = [errorCode(error), causeOf(error)]
  const certificate = certificateRemedy(error, `add sslrootcert=/path/to/ca.pem to the query of ${setting}`)
  if (certificate) return certificate
  if (error instanceof Error && 'path' in error)
    return `Correct the path in the sslrootcert, sslcert or sslkey of ${setting}.`
  if (/does not support SSL/.test(cause))
    return `Turn the server's ssl on, or take sslmode out of ${setting}.`
  if (/no encryption|SSL (is )?required/i.test(cause))
    return `The server may take TLS alone: add ?sslmode=verify-full to ${setting}. Otherwise let this host in, in pg_hba.conf.`
  if (code === '28P01' || /SASL/.test(cause)) return `Check the user and the password in ${setting}.`
  if (code === '3D000') return `Create that database, or correct its name in ${setting}.`
  if (/max_client_conn/.test(cause)) return "Raise the pooler's max_client_conn, or lower DB_POOL_SIZE."
  if (/timeout exceeded when trying to connect/.test(cause))
    return 'Every connection of this pool is busy. Look for slow statements in pg_stat_activity, or raise DB_POOL_SIZE.'
  return `Check ${setting}, and that the server is running and lets this host in. If it has stopped, its log says why: a full disk stops it.`
}
