// Jetstream, v1 or v2: a relay's events as JSON, without their proofs.
import { socketName } from '@skyweir/runtime'
import type { SourceKind } from '../../kind.ts'
import { assertCursor, V2_PATH } from './cursor.ts'
import { decodeJetstream } from './decoder.ts'

export const jetstream: SourceKind = {
  name: 'jetstream',
  title: 'Jetstream',
  format: { name: 'jetstream', isSigned: false, decode: decodeJetstream, resendsAfterSync: true },
  bringsRepos: true,
  canResend: true,
  setting: 'JETSTREAM_URL',
  canonicalUrl(address) {
    const name = socketName(address)
    return name.endsWith(V2_PATH) || name.endsWith('/subscribe') ? name : `${name}/subscribe`
  },
  async openUpstream(options, settings) {
    const { Jetstream } = await import('./reader.ts')
    return new Jetstream(options, settings.JETSTREAM_ZSTD_DICTIONARY)
  },
  assertCursor,
}
