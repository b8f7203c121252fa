// Tap, Bluesky's service that follows and backfills chosen repos, and sends their records as JSON.
import { OperatorError, socketName } from '@skyweir/runtime'
import type { SourceKind } from '../../kind.ts'
import { decodeTap } from './decoder.ts'

export const tap: SourceKind = {
  name: 'tap',
  title: 'Tap',
  format: { name: 'tap', isSigned: false, decode: decodeTap },
  bringsRepos: true,
  // Tap forgets an event once it is acknowledged.
  canResend: false,
  setting: 'TAP_URL',
  canonicalUrl: (address) => `${socketName(address).replace(/\/channel$/, '')}/channel`,
  async openUpstream(options, settings) {
    const { Tap } = await import('./reader.ts')
    return new Tap(options, settings.TAP_ADMIN_PASSWORD)
  },
  assertCursor() {
    throw new OperatorError('Tap has no cursor: it sends whatever has not been acknowledged.', 2)
  },
}
