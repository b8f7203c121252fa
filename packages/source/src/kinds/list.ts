import type { Format, SourceKind } from '../kind.ts'
import { captureFile } from './capture-file/kind.ts'
import { jetstream } from './jetstream/kind.ts'
import { labeler } from './labeler/kind.ts'
import { otherReaders } from './other-readers/kind.ts'
import { relay } from './relay/kind.ts'
import { tap } from './tap/kind.ts'

/** Every kind of source, in the order in which messages name their settings. */
export const SOURCE_KINDS: readonly SourceKind[] = [relay, jetstream, tap, labeler, captureFile, otherReaders]

/** A kind that is not in the list, as when a newer Skyweir has stored it, counts as another reader's. */
export function kindNamed(name: string): SourceKind {
  return SOURCE_KINDS.find((kind) => kind.name === name) ?? otherReaders
}

/** A format that is not in the list counts as that of other readers' entries. */
export function formatNamed(name: string): Format {
  return (SOURCE_KINDS.find(({ format }) => format.name === name) ?? otherReaders).format
}
