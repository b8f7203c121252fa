// One pooled connection as Kysely sees it. It decides which statements are prepared, and can pipeline them.
import type { CompiledQuery, DatabaseConnection, QueryResult } from 'kysely'
import type pg from 'pg'
import type { PreparedStatements } from './prepared.ts'

const COUNTS_ROWS = new Set(['INSERT', 'UPDATE', 'DELETE', 'MERGE'])

/** A statement that is on its way. The promise is wrapped so that an async function can return it unsettled. */
export interface Sent<Result = unknown> {
  done: Promise<Result>
}

export class Connection implements DatabaseConnection {
  readonly client: pg.PoolClient
  /** Set once the session's state is unknown, so that the connection is closed and not reused. */
  isBroken = false
  private readonly prepared: PreparedStatements | undefined
  private plannedAt = performance.now()

  constructor(client: pg.PoolClient, prepared: PreparedStatements | undefined) {
    this.client = client
    this.prepared = prepared
  }

  async executeQuery<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    try {
      const { done } = await this.send(query)
      // A text with several statements, such as a migration, gives an array of results and so has no `rows`.
      const { command, rowCount, rows = [] } = await done
      return { rows, numAffectedRows: COUNTS_ROWS.has(command) ? BigInt(rowCount ?? 0) : undefined }
    } catch (error) {
      // pg's own stack shows only the socket's handler, and not who ran the statement.
      if (error instanceof Error) error.stack += new Error().stack?.replace(/^.*/, '') ?? ''
      throw error
    }
  }

  /** Resolves as soon as the next statement may be sent: at once if the client pipelines, or else after the answer. */
  async send(query: CompiledQuery): Promise<Sent<pg.QueryResult>> {
    const { client, prepared } = this
    const name = prepared?.nameOf(query)
    if (name && prepared?.arePlansStale(this.plannedAt)) {
      this.plannedAt = performance.now()
      await client.query('discard plans')
    }
    const done = client.query({ name, text: query.sql, values: query.parameters as unknown[] })
    // The caller may await `done` only after it has failed, which Node would report as an unhandled rejection.
    if (client.pipeline) done.catch(() => {})
    else await done
    return { done }
  }

  streamQuery(): never {
    throw new Error('this connection does not stream: read in pages instead')
  }
}
