// Which statements are prepared, and under what names.
import { hash } from 'node:crypto'
import type { CompiledQuery, KyselyPlugin, RawBuilder, RootOperationNode } from 'kysely'

/** Statements come in a fixed number of shapes. If a bug makes more than this, the rest go unprepared. */
const MAX_PREPARED = 1000

/** The root of a statement's syntax tree, which Kysely passes on to the connection as `CompiledQuery.query`. */
type FlaggedNode = RootOperationNode & { isAlwaysPrepared?: true }

const FLAG: KyselyPlugin = {
  transformQuery: ({ node }): FlaggedNode => ({ ...node, isAlwaysPrepared: true }),
  transformResult: async ({ result }) => result,
}

/**
 * Has a statement prepared whatever its values are. Use it for a statement that every batch runs, and whose plan does
 * not depend on its values. It has no effect on a fragment of a larger statement.
 */
export function routine<Row>(statement: RawBuilder<Row>): RawBuilder<Row> {
  return statement.withPlugin(FLAG)
}

export interface PreparingRules {
  /** Whether a statement that is not `routine` is prepared when it has these values. */
  prepares(values: readonly unknown[]): boolean
  /** A connection discards its plans this often. Otherwise Postgres replans only once a table has been analysed. */
  replanMs?: number
}

/** The statements that one pool prepares. Each connection parses such a statement once, and may keep its plan. */
export class PreparedStatements {
  private readonly names = new Map<string, string>()
  private readonly rules: PreparingRules

  constructor(rules: PreparingRules) {
    this.rules = rules
  }

  /**
   * Undefined if the statement is not to be prepared. The name is a hash of the text, so it means the same statement in
   * every pool and process, even in a session that a pooler hands from one to another.
   */
  nameOf({ query, sql, parameters }: CompiledQuery): string | undefined {
    const { names, rules } = this
    if (!(query as FlaggedNode).isAlwaysPrepared && !rules.prepares(parameters)) return undefined
    if (!names.has(sql) && names.size < MAX_PREPARED)
      names.set(sql, `skyweir_${hash('sha256', sql).slice(0, 32)}`)
    return names.get(sql)
  }

  /** `plannedAt` is a reading of `performance.now()`. */
  arePlansStale(plannedAt: number): boolean {
    return performance.now() - plannedAt > (this.rules.replanMs ?? Infinity)
  }
}
