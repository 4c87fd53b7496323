% Train and query a surrogate in MATLAB's language: octave examples/beam_study.m
%
% Octave's webwrite cannot send a JSON body, so this goes through curl, which both can call.
url = getenv('CPCE_URL');
if isempty(url)
    url = 'http://127.0.0.1:8000';
end

uniform = @(lower, upper) struct('type', 'uniform', 'lower', lower, 'upper', upper);
inputs = struct('name', {'width', 'height'}, 'distribution', {uniform(20, 60), uniform(40, 100)});
deflection = @(x) 2000 * 1000^3 ./ (3 * 210e3 * x(:, 1) .* x(:, 2).^3 / 12);

file = [tempname() '.json'];
command = @(path) sprintf('curl -sS --fail-with-body -H "Authorization: Bearer %s" -d "@%s" "%s%s"', ...
    getenv('CPCE_API_KEY'), file, url, path);

% Each step may use the reply to the one before.
steps = {
    '/designs', @(last) struct('inputs', inputs, 'count', 80, 'seed', 1)
    '/surrogates', @(last) struct('name', 'beam-matlab', 'inputs', inputs, 'x', last.x, ...
                                  'y', deflection(last.x), 'degree', 6)
    '/surrogates/beam-matlab/predict', @(last) struct('x', [30 70; 45 55], 'significance', 0.05)
};
reply = [];
for step = 1:size(steps, 1)
    handle = fopen(file, 'w');
    fwrite(handle, jsonencode(steps{step, 2}(reply)));
    fclose(handle);
    [status, text] = system(command(steps{step, 1}));
    delete(file);
    if status ~= 0
        error('%s failed: %s', steps{step, 1}, text);
    end
    reply = jsondecode(text);
end

fprintf('Deflection %.4f mm, between %.4f and %.4f\n', [reply.prediction, reply.lower, reply.upper]');
