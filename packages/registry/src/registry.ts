import type { Database } from '@skyweir/db'
import { Catalog, type LexiconFile } from '@skyweir/lexicons'
import { grouped } from '@skyweir/runtime'
import type { Collection, Declarations, FormerIds } from '@skyweir/store'
import { catalogOf, planRegistration, planRemoval, type Registration } from './changes.ts'
import { declareFromLexicon } from './projection.ts'
import { claimBuiltInIds } from './promotion.ts'
import { changeLexicons, isCurrent, readLexicons, readRegistryVersion } from './tables.ts'

/** One process's view of the lexicons in Postgres. */
export class LexiconRegistry implements Declarations {
  readonly builtIn: ReadonlyMap<string, Collection>
  version = 0
  catalog = new Catalog()
  private declared = new Map<string, Collection>()
  private readonly db: Database

  constructor(db: Database, builtIn: readonly Collection[]) {
    this.db = db
    this.builtIn = new Map(builtIn.map((collection) => [collection.nsid, collection]))
  }

  get(nsid: string): Collection | undefined {
    if (!this.declared.has(nsid) && this.catalog.record(nsid)) {
      this.declared.set(nsid, declareFromLexicon(this.catalog, nsid, this.builtIn.get(nsid)))
    }
    return this.declared.get(nsid)
  }

  /**
   * Reads the version before the lexicons. If they change in between, this process has new lexicons under an old
   * version, and its next write retries. The other order would let old lexicons pass as current.
   */
  readonly refresh = grouped<void, void>(async () => {
    const version = await readRegistryVersion(this.db)
    if (version === this.version) return
    this.catalog = catalogOf(await readLexicons(this.db))
    this.version = version
    this.declared = new Map()
  })

  readonly isCurrent = isCurrent

  claimBuiltInIds(): Promise<FormerIds> {
    return claimBuiltInIds(this.db, [...this.builtIn.values()])
  }

  /** Registers all the files, or throws a `BadLexicon` and registers none. */
  async register(files: LexiconFile[]): Promise<Registration[]> {
    const { registrations } = await changeLexicons(this.db, (stored) => planRegistration(stored, files))
    await this.refresh()
    return registrations
  }

  /** Removes lexicons. Their collections' records stay stored. */
  async remove(nsids: string[]): Promise<void> {
    await changeLexicons(this.db, (stored) => planRemoval(stored, nsids))
    await this.refresh()
  }
}
