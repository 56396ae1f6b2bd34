import { route } from '@react-router/dev/routes';

export default [route('users/:id', 'user.js'), route('broken', 'broken.js')];
