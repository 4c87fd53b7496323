// Train and query a surrogate from Java 11 or later, with the JDK alone: java examples/HeatSink.java
//
// A COMSOL or STAR-CCM+ macro can make the same calls. The JDK reads no JSON, so the replies are CSV.

import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublisher;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse;
import java.net.http.HttpResponse.BodyHandlers;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Locale;

public class HeatSink {
    static final String URL = System.getenv().getOrDefault("CPCE_URL", "http://127.0.0.1:8000");
    static final String KEY = System.getenv().getOrDefault("CPCE_API_KEY", "");
    // One client for all calls, so that they share a connection.
    static final HttpClient CLIENT = HttpClient.newHttpClient();

    static String post(String path, BodyPublisher body, String accept) throws IOException, InterruptedException {
        HttpRequest.Builder request = HttpRequest.newBuilder(URI.create(URL + path)).header("Accept", accept);
        if (!KEY.isEmpty()) request.header("Authorization", "Bearer " + KEY);
        HttpResponse<String> reply = CLIENT.send(request.POST(body).build(), BodyHandlers.ofString());
        if (reply.statusCode() >= 300) throw new IOException(path + " failed: " + reply.body());
        return reply.body();
    }

    /** Returns the prediction, its lower and upper bound, and 1 if the point extrapolates. */
    static double[] predict(String name, double[] point) throws IOException, InterruptedException {
        String body = "{\"significance\": 0.05, \"x\": [" + Arrays.toString(point) + "]}";
        String table = post("/surrogates/" + name + "/predict", BodyPublishers.ofString(body), "text/csv");
        String row = table.split("\\R")[1];
        return Arrays.stream(row.split(",")).mapToDouble(Double::parseDouble).toArray();
    }

    public static void main(String[] arguments) throws IOException, InterruptedException {
        Path runs = Path.of(arguments.length > 0 ? arguments[0] : "examples/heat_sink.csv");
        post("/surrogates?name=heat-sink-java&degree=2", BodyPublishers.ofFile(runs), "application/json");

        for (double speed : new double[] {2, 2.2}) {
            double[] found = predict("heat-sink-java", new double[] {100, 4, 2, 25, 8, 12, speed, 35, 125});
            System.out.printf(Locale.ROOT, "Resistance %.4f K/W, between %.4f and %.4f%s%n",
                    found[0], found[1], found[2], found[3] > 0 ? " (extrapolated)" : "");
        }
    }
}
