// A file of a relay's frames, which `skyweir replay` reads.
import type { SourceKind } from '../../kind.ts'
import { relay } from '../relay/kind.ts'

export const captureFile: SourceKind = {
  name: 'file',
  title: 'a capture file',
  format: relay.format,
  bringsRepos: false,
  canResend: true,
  isTemporary: true,
}
