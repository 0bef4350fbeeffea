import { checkPeerVersion } from '../../../core/loading/peer-version';
import { requirePeers } from '../../../core/loading/peers';

const ENTRY_POINT = 'pulsebus/postgres';

requirePeers(ENTRY_POINT, { pg: (): unknown => require('pg') });
checkPeerVersion(ENTRY_POINT, require('pg/package.json'), '8.11.0', 8);
