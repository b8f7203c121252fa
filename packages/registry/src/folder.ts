import { stat } from 'node:fs/promises'
import { join } from 'node:path'
import { BadLexicon, listLexiconFiles, readLexiconsAt } from '@skyweir/lexicons'
import { describeError, type Log, repeat } from '@skyweir/runtime'
import type { LexiconRegistry } from './registry.ts'

const POLL_MS = 2000

/** The folder that `LEXICON_DIR` names. It is polled, since file events do not cross every kind of mount. */
export class LexiconFolder {
  private readonly path: string
  private readonly registry: LexiconRegistry
  private readonly log: Log
  private seen: string | undefined

  constructor(path: string, registry: LexiconRegistry, log: Log) {
    this.path = path
    this.registry = registry
    this.log = log
  }

  /**
   * Registers the folder's files if they have changed. A bad lexicon throws once, and not again until the folder
   * changes.
   */
  async register(): Promise<void> {
    const state = await this.state().catch((error) => `it cannot be read: ${describeError(error)}`)
    if (state === this.seen) return
    try {
      const files = state === '' ? [] : await readLexiconsAt(this.path)
      const changed = (await this.registry.register(files)).filter(
        ({ outcome }) => outcome === 'added' || outcome === 'changed',
      )
      if (changed.length > 0)
        this.log.info({ lexicons: changed.map(({ nsid }) => nsid) }, 'registered from LEXICON_DIR')
      this.seen = state
    } catch (error) {
      if (error instanceof BadLexicon) this.seen = state
      throw error
    }
  }

  watch(signal: AbortSignal): Promise<void> {
    return repeat({ doing: 'reading LEXICON_DIR', log: this.log, signal }, () =>
      this.register().then(() => POLL_MS),
    )
  }

  private async state(): Promise<string> {
    const lines = (await listLexiconFiles(this.path)).map(async (name) => {
      const { size, mtimeMs } = await stat(join(this.path, name))
      return `${name} ${size} ${mtimeMs}`
    })
    return (await Promise.all(lines)).join('\n')
  }
}
