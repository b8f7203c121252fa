// The settings that limit automatic repair of gaps. `settings.ts` has the others, and puts them all together.
import { choice, whole } from './setting-forms.ts'

export const REPAIR_SETTINGS = {
  REPAIR: {
    about:
      'Which repos are [repaired](repair.md#the-cap-on-repairs) when they have a gap: all, the tracked ones, or none.',
    fallback: 'on',
    ...choice('on', 'tracked', 'off'),
  },
  REPAIR_MAX_PER_DAY: {
    about: 'The most repairs in a day of repos that are not tracked, over all hydrators.',
    fallback: '10000',
    ...whole(0, 1_000_000_000),
  },
}
