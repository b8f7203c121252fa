import type { AppBskyAgeassuranceGetState as Lexicon } from '@atproto/api'
import { basicProfile, hydrate } from '@skyweir/bsky'
import { hasAgeRules } from '../age-rules.ts'
import { viewerMethod } from '../method.ts'

/** Nobody's age is checked here. Where a region has rules, the client applies them to the age that its user declared. */
export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.ageassurance.getState',
  async (place, { parts, state, viewer }) => {
    await hydrate(state, { profiles: [viewer.did] })
    return {
      state: { status: 'unknown', access: hasAgeRules(parts.ageRules, place) ? 'unknown' : 'full' },
      metadata: { accountCreatedAt: basicProfile(state, viewer.did)?.createdAt },
    }
  },
)
